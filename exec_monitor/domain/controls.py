"""The rules by which a control node chooses its next child, and ends.

A rule keeps no state of its own, so both solvers and the executor can follow the same one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Turn(NamedTuple):
    """Says which child runs next. `runs` counts what the rule limits.

    After a child that `is_remedy`, the failure that it answered stays the cause of the node's.
    """

    child: int = 0
    runs: int = 0
    is_remedy: bool = False


class Result(NamedTuple):
    """Ends the node. Its next run begins with this `memory`."""

    succeeded: bool
    memory: int = 0


Move = Turn | Result


class Rule(ABC):
    """Decides a control node's moves from how its children end."""

    def begin(self, memory: int) -> Move:
        """Returns the first move. `memory` is 0 when a task starts."""
        return Turn()

    @abstractmethod
    def after(self, turn: Turn, succeeded: bool) -> Move:
        """Returns the move that follows the end of a child."""

    def halted(self, turn: Turn) -> int:
        """Returns the memory that is left if the node is halted in this turn."""
        return 0

    @property
    def is_endless(self) -> bool:
        """Whether it sets no limit to its turns."""
        return False

    def nominal_children(self, first: int | None = None) -> Iterator[int]:
        """Yields the children that run if all succeed, each once, from the start or `first`."""
        move, seen = self.begin(0) if first is None else Turn(first), set()
        while isinstance(move, Turn) and move.child not in seen:
            seen.add(move.child)
            yield move.child
            move = self.after(move, True)


@dataclass(frozen=True)
class Constant(Rule):
    """Ends at once, and runs no child."""

    succeeds: bool

    def begin(self, memory: int) -> Move:
        return Result(self.succeeds)

    def after(self, turn: Turn, succeeded: bool) -> Move:
        return Result(succeeded)


@dataclass(frozen=True)
class OneChild(Rule):
    """Runs one child, and maps its success and its failure to results of the node's own."""

    child: int = 0
    on_success: bool = True
    on_failure: bool = False

    def begin(self, memory: int) -> Move:
        return Turn(self.child)

    def after(self, turn: Turn, succeeded: bool) -> Move:
        return Result(self.on_success if succeeded else self.on_failure)


@dataclass(frozen=True)
class Loop(Rule):
    """Runs its child again while it succeeds, or while it fails, at most `times` times.

    With `times` of None there is no limit.
    """

    times: int | None
    while_succeeding: bool = True

    def begin(self, memory: int) -> Move:
        return Result(self.while_succeeding) if self.times == 0 else Turn()

    def after(self, turn: Turn, succeeded: bool) -> Move:
        if succeeded != self.while_succeeding or turn.runs + 1 == self.times:
            return Result(succeeded)
        return turn if self.times is None else Turn(0, turn.runs + 1)

    @property
    def is_endless(self) -> bool:
        return self.times is None


@dataclass(frozen=True)
class IfThenElse(Rule):
    """Runs the second child if the first succeeds, and otherwise the third, if there is one."""

    has_else: bool

    def after(self, turn: Turn, succeeded: bool) -> Move:
        if turn.child or not (succeeded or self.has_else):
            return Result(succeeded)
        return Turn(1 if succeeded else 2)


@dataclass(frozen=True)
class TryCatch(Rule):
    """Runs all children but the last in order. If one fails, it runs the last, and fails."""

    children: int

    def after(self, turn: Turn, succeeded: bool) -> Move:
        catch = self.children - 1
        if turn.child == catch:
            return Result(False)
        if not succeeded:
            return Turn(catch, is_remedy=True)
        return Result(True) if turn.child + 1 == catch else Turn(turn.child + 1)


@dataclass(frozen=True)
class ResumingSequence(Rule):
    """Runs its children in order. After a failure, its next run begins at the child that failed."""

    children: int
    survives_halt: bool = True

    def begin(self, memory: int) -> Move:
        return Turn(memory)

    def after(self, turn: Turn, succeeded: bool) -> Move:
        if not succeeded:
            return Result(False, turn.child)
        return Result(True) if turn.child + 1 == self.children else Turn(turn.child + 1)

    def halted(self, turn: Turn) -> int:
        return turn.child if self.survives_halt else 0


@dataclass(frozen=True)
class Once(Rule):
    """Runs its child in its first run only. Later runs end as `later`, or as the first did."""

    later: bool | None = None

    def begin(self, memory: int) -> Move:
        return Result(memory > 0, memory) if memory else Turn()

    def after(self, turn: Turn, succeeded: bool) -> Move:
        return Result(succeeded, 1 if (succeeded if self.later is None else self.later) else -1)


@dataclass(frozen=True)
class Recovery(Rule):
    """Runs its first child, and again after each run of the second, up to `retries` times.

    It fails if the second child does.
    """

    retries: int

    def after(self, turn: Turn, succeeded: bool) -> Move:
        if turn.child:
            return Turn(0, turn.runs + 1) if succeeded else Result(False)
        if succeeded or turn.runs >= self.retries:
            return Result(succeeded)
        return Turn(1, turn.runs, is_remedy=True)


@dataclass(frozen=True)
class RoundRobin(Rule):
    """Tries its children in turn until one succeeds, beginning after the last one that it ran.

    Unless it `wraps`, it fails once its last child has run, however that ended.
    """

    children: int
    wraps: bool = True

    def begin(self, memory: int) -> Move:
        return Turn(memory)

    def after(self, turn: Turn, succeeded: bool) -> Move:
        following = (turn.child + 1) % self.children
        if not (following or self.wraps):
            return Result(False)
        if succeeded:
            return Result(True, following)
        failures = turn.runs + 1
        return Result(False) if failures == self.children else Turn(following, failures)
