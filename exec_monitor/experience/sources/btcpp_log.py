"""The log files of BehaviorTree.CPP as a source of attempts."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.bags.files import is_bag
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.btcpp import btlog, database, fbl
from exec_monitor.experience.executives.btcpp.session import Session, session_attempts
from exec_monitor.experience.rules import ActionName
from exec_monitor.experience.sources import AttemptSource, Match, Note, SourceOptions

_ENDINGS = ".btlog", ".btdb", ".db3", ".fbl"
_Reader = Callable[[Path, Note], Iterator[Session]]


class BtcppLogSource:
    """Reads the runs of a tree's leaves from a `.btlog`, a `.fbl` or a SQLite log."""

    def match(self, path: Path) -> Match:
        """It is sure, because a SQLite log has the same ending as a bag."""
        return Match.SURE if _logs(path) else Match.NO

    def read(self, path: Path, options: SourceOptions, note: Note) -> Iterable[Attempt]:
        """Yields one attempt for each run of a leaf that the rules include."""
        count = 0
        for file, sessions in _logs(path).items():
            try:
                for session in sessions(file, note):
                    for attempt in session_attempts(session, options.robot, note):
                        count += 1
                        if options.rules.watches(ActionName("/" + attempt.action.lstrip("/"))):
                            yield attempt
            except ExperienceError as error:
                raise ExperienceError(f"{file}: {error}") from None
        if not count:
            note("No leaf of the tree ended in this log.")


def _logs(path: Path) -> dict[Path, _Reader]:
    """Returns the logs at a path. A folder that also holds a bag is read as that bag."""
    logs: dict[Path, _Reader] = {}
    # Looking into a pipe would take its data from the source that reads it.
    for file in filter(Path.is_file, sorted(path.glob("[!.]*")) if path.is_dir() else [path]):
        formats = (btlog, database, fbl) if file == path or file.suffix.lower() in _ENDINGS else ()
        if found := [each for each in formats if each.is_log(file)]:
            logs[file] = found[0].sessions
        elif is_bag(file):
            return {}
    return logs


SOURCE: AttemptSource = BtcppLogSource()
