"""ROS 1 and ROS 2 bags as a source of attempts."""

from collections.abc import Iterable
from pathlib import Path

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.bags.files import find_recordings, has_bag_files, is_bag
from exec_monitor.experience.bags.replay import replay
from exec_monitor.experience.sources import AttemptSource, Match, Note, SourceOptions


class BagSource:
    """Reads the goals of actions from their recorded status, feedback and result topics."""

    def match(self, path: Path) -> Match:
        """A folder with no bag's file is a fallback, so that the user hears what it lacks."""
        if not is_bag(path):
            return Match.NO
        return Match.FALLBACK if path.is_dir() and not has_bag_files(path) else Match.YES

    def read(self, path: Path, options: SourceOptions, note: Note) -> Iterable[Attempt]:
        """Yields one attempt for each goal."""
        recordings = find_recordings(path, options.paths, note)
        rules, context = options.rules, options.context
        return replay(recordings, rules, options.robot, options.namespace, note, context)


SOURCE: AttemptSource = BagSource()
