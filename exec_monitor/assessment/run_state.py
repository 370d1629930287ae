"""Defines the state of one run of a task, and how steps change it. Both solvers use it."""

from typing import NamedTuple

from exec_monitor.domain.controls import Move, Result, Turn
from exec_monitor.domain.facts import FactChange
from exec_monitor.domain.task import Control, Requirement, StepLocation
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.places import Position
from exec_monitor.models.model import MAX_STREAK, EarlierSteps

# These are reasons for a `Stop`.
REPORTED = "it reports failure"
UNEXPLAINED = "one of its conditions fails"
TIMED_OUT = "it times out"
FAILS_BY_RULE = "it fails by its own rule"
# These are faults in a `Blame`. With the first two, the change does not happen.
SILENTLY_MISSED = "silently missed it"
STEP_FAILED = "had failed"
SENSOR_CHANGED = "was running when it changed"
_NOT_APPLIED = SILENTLY_MISSED, STEP_FAILED


class Stop(NamedTuple):
    """Says where a run failed, which step caused that, and why.

    If `is_unmet`, a condition did not hold, and the step never began.
    """

    site: StepLocation
    cause: StepLocation
    reason: str
    is_unmet: bool = False


class Blame(NamedTuple):
    """Names the step that last changed some facts, or that should have and did not."""

    facts: int
    site: StepLocation
    fault: str  # What went wrong, in words; empty if the step did what it is declared to do.


class ControlState(NamedTuple):
    """Holds the turn that a control node is in, or else what it remembers of its last run.

    `cause` is the failure that a running remedy answers.
    """

    node: Control
    turn: Turn | None = None
    cause: Stop | None = None
    memory: int = 0


class RunState(NamedTuple):
    """Holds the facts, and as much of the past as can affect the rest of the run.

    `facts` is a bit set. A call whose chance depends on earlier steps has bits in `succeeded`,
    `failed` and `last_failed`. If it has several, `failed` sets one more for each failure in a row.
    """

    facts: int
    blame: tuple[Blame, ...] = ()
    has_succeeded: bool = False
    failures: int = 0
    last_failed: int = 0
    succeeded: int = 0
    failed: int = 0
    is_mid_step: bool = False  # The next action is already running.
    not_moved: int = 0  # A bit for each attempt of a `preempt` in which no goal has been accepted.
    position: Position | None = None  # Where the robot is, if that is known.
    controls: tuple[ControlState, ...] = ()  # Those that are running, or remember something.

    def earlier_steps(self, call: int) -> EarlierSteps:
        """Returns what a model needs to know of the run before the call with these bits."""
        last_succeeded = (
            bool(self.succeeded & call) if (self.succeeded | self.failed) & call else None
        )
        is_retry, own_failures = self.last_failed == call, (self.failed & call).bit_count()
        return EarlierSteps(
            self.has_succeeded, self.failures, is_retry, last_succeeded, own_failures
        )

    def after(self, call: int, failure: Failure | None, position: Position | None) -> "RunState":
        """Returns the state once a step has ended, and left the robot at a position."""
        facts, blame, has_succeeded, failures, _, succeeded, failed, _, not_moved, _, _ = self
        if failure is None:
            history = True, 0, 0, succeeded | call, failed & ~call
            return RunState(facts, blame, *history, False, 0, position, self.controls)
        history = (
            has_succeeded,
            min(failures + 1, MAX_STREAK),
            call,
            succeeded & ~call,
            failed | (call & ((failed & call) << 1 | call & -call)),
        )
        not_moved = 0 if failure.had_goal else not_moved
        return RunState(facts, blame, *history, False, not_moved, position, self.controls)

    def beginning(self, attempt: StepLocation) -> "RunState":
        """Returns the state as an attempt of a `preempt` begins."""
        return self._replace(not_moved=self.not_moved | 1 << len(attempt.position))

    def has_moved(self, attempt: StepLocation) -> bool:
        """Returns whether a goal has been accepted since that attempt began."""
        return not self.not_moved & 1 << len(attempt.position)

    def entering(
        self, node: Control, child: int | None = None, runs: int = 0
    ) -> "tuple[RunState, Move]":
        """Returns the state as a control node begins, maybe in a given turn, and its move."""
        move = node.rule.begin(self._control(node).memory) if child is None else Turn(child, runs)
        return self._moved(node, move, None), move

    def returning(self, node: Control, stop: Stop | None) -> "tuple[RunState, Move, Stop | None]":
        """Returns the state once a control node's child has ended, its move, and what it blames."""
        _, turn, cause, _ = self._control(node)
        assert turn is not None
        cause = cause if turn.is_remedy else stop
        move = node.rule.after(turn, stop is None)
        return self._moved(node, move, cause), move, cause

    def halting(self, node: Control) -> "RunState":
        """Returns the state once a running control node has been halted."""
        turn = self._control(node).turn
        assert turn is not None
        return self._moved(node, Result(False, node.rule.halted(turn)), None)

    def _control(self, node: Control) -> ControlState:
        return next((each for each in self.controls if each.node is node), ControlState(node))

    def _moved(self, node: Control, move: Move, cause: Stop | None) -> "RunState":
        controls = [each for each in self.controls if each.node is not node]
        if isinstance(move, Turn):
            controls.append(ControlState(node, move, cause if move.is_remedy else None))
        elif move.memory:
            controls.append(ControlState(node, memory=move.memory))
        controls.sort(key=lambda each: each.node.site.position)
        return self._replace(controls=tuple(controls))

    def changed(self, change: FactChange, site: StepLocation, fault: str = "") -> "RunState":
        """Returns the state once a step has made a change or, with some faults, has failed to."""
        facts = change.applied(self.facts)
        differing = facts ^ self.facts
        if not differing:
            return self
        blame = (*_within(self.blame, ~differing), Blame(differing, site, fault))
        return RunState(self.facts if fault in _NOT_APPLIED else facts, blame, *self[2:])

    def reduced(self, facts: int, blamed: int, calls: int, has_trips: bool) -> "RunState":
        """Drops what can no longer matter, so that runs with the same future have equal states."""
        blame = tuple(sorted(_within(self.blame, blamed), key=lambda entry: entry.facts))
        rest = self.is_mid_step, self.not_moved, self.position if has_trips else None, self.controls
        if not calls:
            return RunState(self.facts & facts, blame, False, 0, 0, 0, 0, *rest)
        history = self.last_failed & calls, self.succeeded & calls, self.failed & calls, *rest
        return RunState(self.facts & facts, blame, self.has_succeeded, self.failures, *history)

    def stop(self, required: Requirement, site: StepLocation) -> Stop | None:
        """Returns why the step at `site` cannot go on, or None if the requirement is met."""
        if required.test.first_true(self.facts) is not None:
            return None
        closest = min(required.test.unmet(self.facts), key=len)
        culprits = [
            (entry, literal)
            for mask, literal in closest
            for entry in self.blame
            if entry.facts & mask
        ]
        if not culprits:
            return Stop(site, site, f"its {required.kind} {closest[0][1]} never held", True)
        entry, literal = min(culprits, key=lambda pair: (not pair[0].fault, pair[0].site.position))
        how = entry.fault or "undid it"
        reason = f"its {required.kind} {literal} fails: {entry.site.call} {how}"
        return Stop(site, entry.site, reason, True)


def stop_of(node: Control, result: Result, cause: Stop | None) -> Stop | None:
    """Returns where a control node's failure is said to happen, or None for a success."""
    return None if result.succeeded else cause or Stop(node.site, node.site, FAILS_BY_RULE)


def _within(blame: tuple[Blame, ...], facts: int) -> list[Blame]:
    return [
        entry if entry.facts & facts == entry.facts else entry._replace(facts=entry.facts & facts)
        for entry in blame
        if entry.facts & facts
    ]
