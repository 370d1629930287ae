"""ROS 2 bags as a source of attempts."""

from collections.abc import Iterable
from pathlib import Path

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.bags import is_bag, read_bag
from exec_monitor.experience.bags.storage import storage_files
from exec_monitor.experience.sources import AttemptSource, Match, Note, SourceOptions


class Ros2BagSource:
    """Reads the goals of actions from their recorded status, feedback and result topics."""

    def match(self, path: Path) -> Match:
        """A folder with no bag's file is a fallback, so that the user hears what it lacks."""
        if not is_bag(path):
            return Match.NO
        return Match.FALLBACK if path.is_dir() and not storage_files(path) else Match.YES

    def read(self, path: Path, options: SourceOptions, note: Note) -> Iterable[Attempt]:
        """Yields one attempt for each goal."""
        return read_bag(
            path,
            rules=options.rules,
            robot=options.robot,
            namespace=options.namespace,
            note=note,
            context=options.context,
        )


SOURCE: AttemptSource = Ros2BagSource()
