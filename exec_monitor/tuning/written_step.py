"""Describes a step as its file has it, and the settings that tuning may change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from exec_monitor.tuning.edits import Edit


class Settings(NamedTuple):
    """Holds a step's new settings. None leaves one as it is. `order` lists the old indexes."""

    timeout: float | None = None
    attempts: int | None = None
    order: tuple[int, ...] | None = None

    def given(self) -> dict[str, float | tuple[int, ...]]:
        """Returns the settings that change, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class WrittenStep:
    """A call, a retry or a fallback in a file.

    `position` counts from the top of its script, and `kind` is as in its `StepLocation`. `rewrite`
    returns the edits that give it new settings. `attempts` is infinite for a retry with no limit,
    and `options` is 0 unless it is a fallback. A call that `must_end_itself` gets no new timeout.
    """

    file: Path
    position: tuple[int, ...]
    kind: str
    rewrite: Callable[[Settings], list[Edit]]
    attempts: float = 1
    fewest_attempts: int = 1
    options: int = 0
    is_condition: bool = False
    must_end_itself: bool = False


Choices = Mapping[WrittenStep, Settings]
