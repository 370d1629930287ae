"""The state of one run of a task, and how steps change it. Both solvers share these rules."""

from typing import NamedTuple

from exec_monitor.domain.facts import FactChange
from exec_monitor.domain.task import Requirement, StepLocation
from exec_monitor.experience.failures import Failure
from exec_monitor.models.learner import MAX_STREAK, EarlierSteps


class Stop(NamedTuple):
    """Where a run failed, which step caused that, and why. An unmet step was never begun."""

    site: StepLocation
    cause: StepLocation
    reason: str
    is_unmet: bool = False


class Blame(NamedTuple):
    """The step that last changed some facts, or that should have and did not."""

    facts: int
    site: StepLocation
    lapse: str  # How it failed to; empty if it did what it is declared to do.


class RunState(NamedTuple):
    """The facts, and what of the past bears on the rest of the run.

    A call that depends on its situation has a bit in `worked`, `failed` and `last_failed`.
    """

    facts: int
    blame: tuple[Blame, ...] = ()
    has_succeeded: bool = False
    failures: int = 0
    last_failed: int = 0
    worked: int = 0
    failed: int = 0
    is_mid_step: bool = False  # The next action is already running.
    unmoved: int = 0  # A bit for each attempt of a `preempt` in which no goal has been accepted.

    def situation(self, call: int) -> EarlierSteps:
        """What the outcome model needs to know before this call."""
        last_worked = bool(self.worked & call) if (self.worked | self.failed) & call else None
        return EarlierSteps(
            self.has_succeeded, self.failures, self.last_failed == call, last_worked
        )

    def after(self, call: int, failure: Failure | None) -> "RunState":
        """The state once a step has ended."""
        facts, blame, has_succeeded, failures, _, worked, failed, _, unmoved = self
        if failure is None:
            return RunState(facts, blame, True, 0, 0, worked | call, failed & ~call)
        memory = has_succeeded, min(failures + 1, MAX_STREAK), call, worked & ~call, failed | call
        return RunState(facts, blame, *memory, unmoved=0 if failure.had_goal else unmoved)

    def beginning(self, attempt: StepLocation) -> "RunState":
        """The state as an attempt of a `preempt` begins."""
        return self._replace(unmoved=self.unmoved | 1 << len(attempt.position))

    def has_moved(self, attempt: StepLocation) -> bool:
        """Whether a goal has been accepted since that attempt began."""
        return not self.unmoved & 1 << len(attempt.position)

    def changed(self, change: FactChange, site: StepLocation, lapse: str = "") -> "RunState":
        """The state once a step has made a change or, with most lapses, has failed to."""
        facts = change.applied(self.facts)
        differing = facts ^ self.facts
        if not differing:
            return self
        blame = (*_within(self.blame, ~differing), Blame(differing, site, lapse))
        return RunState(self.facts if lapse in _UNMADE else facts, blame, *self[2:])

    def keeping(self, facts: int, blamed: int, calls: int) -> "RunState":
        """The state with only what can still matter, so that equal futures are one state."""
        blame = tuple(sorted(_within(self.blame, blamed), key=lambda entry: entry.facts))
        if not calls:
            return RunState(
                self.facts & facts, blame, is_mid_step=self.is_mid_step, unmoved=self.unmoved
            )
        memory = (
            self.last_failed & calls,
            self.worked & calls,
            self.failed & calls,
            self.is_mid_step,
            self.unmoved,
        )
        return RunState(self.facts & facts, blame, self.has_succeeded, self.failures, *memory)

    def stop(self, required: Requirement, site: StepLocation) -> Stop | None:
        """Why the step at `site` cannot go on, or None if the requirement is met."""
        if required.test.first_true(self.facts) is not None:
            return None
        nearest = min(required.test.unmet(self.facts), key=len)
        culprits = [
            (entry, literal)
            for mask, literal in nearest
            for entry in self.blame
            if entry.facts & mask
        ]
        if not culprits:
            return Stop(site, site, f"its {required.kind} {nearest[0][1]} never held", True)
        entry, literal = min(culprits, key=lambda pair: (not pair[0].lapse, pair[0].site.position))
        how = entry.lapse or "undid it"
        reason = f"its {required.kind} {literal} fails: {entry.site.call} {how}"
        return Stop(site, entry.site, reason, True)


REPORTED = "it reports failure"
UNEXPLAINED = "one of its conditions fails"
SILENT_LAPSE = "silently missed it"
REPORTED_LAPSE = "had failed"
SENSOR_LAPSE = "was running when it changed"
_UNMADE = SILENT_LAPSE, REPORTED_LAPSE


def _within(blame: tuple[Blame, ...], facts: int) -> list[Blame]:
    return [
        entry if entry.facts & facts == entry.facts else entry._replace(facts=entry.facts & facts)
        for entry in blame
        if entry.facts & facts
    ]
