"""The sources of attempts: one module for each kind of log that can be imported.

A module here assigns an `AttemptSource` to the name `SOURCE`, and needs no other registration.
`docs/add-a-source.md` has a complete example.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Protocol

from exec_monitor.common.registry import Registry
from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.csv_log import CsvOptions
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.rules import Rules

# Takes a sentence for the user, such as an assumption that a source made.
Note = Callable[[str], None]


class Match(IntEnum):
    """How sure a source is that a path is its kind of log. The surest sources read it."""

    NO = 0
    FALLBACK = 1  # It may be, if no other source recognises it.
    YES = 2
    SURE = 3  # It is, even if its name makes another source say YES.


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What the user said about the logs. A source uses what applies to it.

    `robot` is for attempts that name none. `namespace` starts with a slash. `context` is that
    section of the domain file. `paths` are all that were named, since a log may be in parts.
    """

    robot: str = ""
    namespace: str = "/"
    rules: Rules = field(default_factory=Rules)
    csv: CsvOptions = field(default_factory=CsvOptions)
    context: tuple[ContextField, ...] = ()
    paths: tuple[Path, ...] = ()


class AttemptSource(Protocol):
    """Reads attempts from one kind of log."""

    def match(self, path: Path) -> Match:
        """Tells quickly whether this source reads a file or folder. The path exists."""

    def read(self, path: Path, options: SourceOptions, note: Note) -> Iterable[Attempt]:
        """Yields the attempts in a log, with ids that are the same each time that it is read.

        Raises `ExperienceError`, with the place and the cause, if the log is wrong.
        """


SOURCES: Registry[AttemptSource] = Registry(__name__, "SOURCE")


def read_attempts(path: Path, options: SourceOptions, note: Note) -> Iterator[Attempt]:
    """Yields the attempts at a path, from each of the sources that match it best.

    Several may, because one bag can hold several kinds of log.
    """
    try:
        if not path.exists():
            raise ExperienceError(f"{path}: There is no such file or folder. Check the path.")
        matches = {name: source.match(path) for name, source in SOURCES.items()}
        best = max(*matches.values(), Match.FALLBACK)
        names = [name for name, match in matches.items() if match == best]
        if not names:
            raise ExperienceError(f"{path}: No source reads this. There are: {', '.join(matches)}.")
        if len(names) > 1:
            note(f"Several sources read this log: {', '.join(names)}.")
        for name in names:
            yield from SOURCES[name].read(path, options, note)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ExperienceError(f"{path}: Cannot read the file: {cause}.") from None
