"""Finds the leaves that a tree runs because another has failed, and follows what comes of them.

A recovery is an action that follows a failed action, or an earlier recovery from it, before the
tree has gone back to its regular work.
"""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from exec_monitor.experience.attempt import Attempt, Outcome
from exec_monitor.experience.executives.changes import Node
from exec_monitor.experience.executives.runs import Run

# The context that names the failed leaf, and the two measurements, each 1 or 0.
RECOVERS, STEP_SUCCEEDED, TREE_SUCCEEDED = "recovers", "step_succeeded", "tree_succeeded"
# Some trees never end, so a recovery waits only this many seconds to hear how its tree did.
_MAX_WAIT = 900.0


@dataclass(eq=False)
class _Failure:
    run: Run
    is_overcome: bool | None = None


@dataclass
class Recoveries:
    """Holds each recovery's attempt until its tree ends."""

    _cause: _Failure | None = None  # What the next action to start would be a recovery from.
    _causes: WeakKeyDictionary[Run, _Failure] = field(default_factory=WeakKeyDictionary)
    _open: list[_Failure] = field(default_factory=list)
    _regular: set[tuple[Node, int]] = field(default_factory=set)
    _held: list[tuple[Attempt, _Failure]] = field(default_factory=list)

    def on_start(self, run: Run) -> None:
        """Takes the start of a node that is no condition, and is not known to be a control node."""
        if self._cause and (run.key in self._regular or _is_up_to(run, self._cause.run)):
            self._cause = None
        if self._cause:
            self._causes[run] = self._cause

    def on_action_end(self, run: Run, attempt: Attempt, *, is_surely_action: bool) -> bool:
        """Takes the end of an action, and tells whether it was a recovery, which is then held."""
        if cause := self._causes.get(run):
            self._held.append((attempt, cause))
            self._cause = cause if attempt.outcome.is_decided else None
            return True
        self._regular.add(run.key)
        if attempt.outcome is Outcome.SUCCEEDED:
            self._cause = None
            self._settle([each for each in self._open if each.run.key == run.key], True)
        elif attempt.outcome is Outcome.FAILED and is_surely_action:
            self._settle(self._open, False)
            self._cause = _Failure(run)
            self._open = [self._cause]
        return False

    def on_control_success(self, run: Run) -> None:
        """Takes a control node's success. If it holds the failed leaf, it has found another way."""
        if (cause := self._cause) and (run.order < cause.run.order or _is_up_to(run, cause.run)):
            self._settle([cause], True)
            self._cause = None

    def on_tree_end(self, succeeded: bool | None) -> list[Attempt]:
        """Returns the recoveries of a tree that has ended. None means that it was cut off."""
        if succeeded is False:
            self._settle(self._open, False)
        held = self._held
        self._cause, self._open, self._held, self._regular = None, [], [], set()
        return [_marked(attempt, cause, succeeded) for attempt, cause in held]

    def take(self, now: float) -> list[Attempt]:
        """Returns the recoveries that have waited too long at a calendar time."""
        taken = []
        while self._held and now - self._held[0][0].happened > _MAX_WAIT:
            taken.append(_marked(*self._held.pop(0), None))
        return taken

    def _settle(self, failures: list[_Failure], is_overcome: bool) -> None:
        for failure in failures:
            if failure.is_overcome is None:
                failure.is_overcome = is_overcome
        self._open = [each for each in self._open if each.is_overcome is None]


def _is_up_to(run: Run, other: Run) -> bool:
    """Tells whether a node is the other, or above it or before it in the tree."""
    uid, other_uid = run.node.uid, other.node.uid
    return uid is not None and other_uid is not None and uid <= other_uid


def _marked(attempt: Attempt, cause: _Failure, tree_succeeded: bool | None) -> Attempt:
    # A recovery that itself failed gets no credit for what the next one achieves.
    helped = {Outcome.SUCCEEDED: cause.is_overcome, Outcome.FAILED: False}.get(attempt.outcome)
    results = {STEP_SUCCEEDED: helped, TREE_SUCCEEDED: tree_succeeded}
    known = {name: float(value) for name, value in results.items() if value is not None}
    return replace(
        attempt,
        context={**attempt.context, RECOVERS: cause.run.node.name},
        measurements={**attempt.measurements, **known},
    )
