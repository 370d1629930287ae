"""The log files of BehaviorTree.CPP as a source of attempts."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.btcpp import btlog, database, fbl
from exec_monitor.experience.executives.btcpp.session import Session, session_attempts
from exec_monitor.experience.rules import ActionName
from exec_monitor.experience.sources import AttemptSource, Match, Note, SourceOptions


class BtcppLogSource:
    """Reads the runs of a tree's leaves from a `.btlog`, a `.fbl` or a SQLite log."""

    def match(self, path: Path) -> Match:
        """It is sure, because a SQLite log has the same ending as a bag."""
        return Match.SURE if _reader(path) else Match.NO

    def read(self, path: Path, options: SourceOptions, note: Note) -> Iterable[Attempt]:
        """Yields one attempt for each run of a leaf that the rules include."""
        sessions, count = _reader(path), 0
        try:
            for session in sessions(path, note) if sessions else ():
                for attempt in session_attempts(session, options.robot, note):
                    count += 1
                    if options.rules.watches(ActionName("/" + attempt.action.lstrip("/"))):
                        yield attempt
        except ExperienceError as error:
            raise ExperienceError(f"{path}: {error}") from None
        if not count:
            note("No leaf of the tree ended in this log.")


def _reader(path: Path) -> Callable[[Path, Note], Iterator[Session]] | None:
    # Looking into a pipe would take its data from the source that reads it.
    formats = (btlog, database, fbl) if path.is_file() else ()
    return next((each.sessions for each in formats if each.is_log(path)), None)


SOURCE: AttemptSource = BtcppLogSource()
