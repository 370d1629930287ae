"""Counts each action's outcomes as steps, so that a timeout or a missing effect is a failure."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median

from exec_monitor.common.wording import percent, span
from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.failures import Failure, earliest_cancel, failure_of
from exec_monitor.experience.nesting import MOSTLY, NEARLY_ALL, InnerAction, NestingCache
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.learning.history import ACTION_WINDOW
from exec_monitor.models.step_history import is_mostly_replaced

MANY_CUT_OFF = 0.25
_SHOWN_ERRORS = 5
_DESCRIPTIONS = {
    Failure.TIMED_OUT: "timed out",
    Failure.MISSING_EFFECT: "missed an effect",
    Failure.CONDITION_LOST: "lost a condition",
    Failure.PREEMPTED: "preempted",
    Failure.SERVER_LOST: "lost the server",
    Failure.REJECTED: "rejected",
    Failure.NO_SERVER: "found no server",
}
# Cancels show a client's timeout if this many come after the same seconds, within the tolerances.
_MIN_CANCELS = 5
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.02, 0.06
_MIN_CLIENT_TIMEOUT = 0.25


@dataclass
class ActionRecord:
    """Counts one action's attempts by outcome.

    `timeout` is the domain's, and `client_timeout` is the time after which a client is seen to
    cancel. `failed_by` counts the failures that no server reported, by kind. `inner` is set
    if the action runs inside other goals, and `is_leaf` if it is one of the nesting's `leaves`.
    """

    action: str
    timeout: float | None
    client_timeout: float | None
    stored: Counter[Outcome] = field(default_factory=Counter)
    failed_by: Counter[Failure] = field(default_factory=Counter)
    seconds_lost: float = 0.0
    inner: InnerAction | None = None
    is_leaf: bool = False
    _reclassified: Counter[Outcome] = field(default_factory=Counter)  # Now failures.
    _reclassified_seconds: float = 0.0
    _last_number: int = 0

    @property
    def outcomes(self) -> Counter[Outcome]:
        """Returns the count of each outcome as a step."""
        return (
            self.stored - self._reclassified + Counter({Outcome.FAILED: self._reclassified.total()})
        )

    @property
    def outer(self) -> str:
        """Returns the action that it is listed under, which is empty unless it is mostly inner."""
        return self.inner.outer if self.inner and self.inner.share > MOSTLY else ""

    @property
    def outer_outcomes(self) -> Counter[Outcome]:
        """Returns `outcomes` without the attempts that ran inside other goals."""
        if self.is_leaf:
            return Counter()
        if not self.inner:
            return self.outcomes
        counts = Counter[Outcome]()
        for outcome, count in self.stored.items():
            alone = self.inner.outer_attempts(outcome, count)
            failed = round(self._reclassified[outcome] * alone / count)
            counts[outcome] += alone - failed
            counts[Outcome.FAILED] += failed
        return counts

    @property
    def outer_seconds_lost(self) -> float:
        """Returns `seconds_lost` without the time inside other goals, which is already theirs."""
        if self.is_leaf:
            return 0.0
        if not self.inner:
            return self.seconds_lost
        failed = self.seconds_lost - self._reclassified_seconds
        reclassified = self._reclassified_seconds * (1 - self.inner.share)
        return self.inner.outer_seconds(Outcome.FAILED, failed) + reclassified

    def failure(self, attempt: Attempt) -> Failure | None:
        """Returns why one of the attempts counts as a failure, or None if it does not."""
        client_timeout = self.client_timeout if attempt.outcome is Outcome.CANCELLED else None
        return failure_of(attempt, self.timeout) or failure_of(attempt, client_timeout)

    def describe_failures(self) -> tuple[str, ...]:
        """Returns `failed_by` in words, most common first."""
        counts = self.failed_by.most_common()
        return tuple(f"{count:,} {_DESCRIPTIONS[kind]}" for kind, count in counts)

    def notes(self) -> tuple[str, ...]:
        """Returns what a person should know before trusting the share of successes."""
        notes, outcomes = [], self.outcomes
        if self.client_timeout and self.failed_by[Failure.TIMED_OUT]:
            notes.append(
                f"Goals of {self.action} are cancelled after {span(self.client_timeout)}, "
                "as by a timeout, so those count as failures."
            )
        cut_off = sum(count for outcome, count in outcomes.items() if not outcome.is_decided)
        if is_mostly_replaced(outcomes):
            notes.append(replaced_note(self.action, outcomes))
        elif cut_off > MANY_CUT_OFF * outcomes.total():
            notes.append(cut_off_note(self.action, cut_off / outcomes.total()))
        if self.inner and self.inner.share < NEARLY_ALL:
            outers = " or ".join(name for name, _ in self.inner.outers.most_common())
            notes.append(
                f"{percent(self.inner.share)} of the attempts of {self.action} ran inside "
                f"{outers}. The rest were sent by themselves."
            )
        return tuple(notes)

    def peer_warning(self, peers: PeerRecord | None) -> str:
        """Returns a warning if the robot is worse than its peers, by the outcomes as stored."""
        own = self.stored[Outcome.SUCCEEDED], self.stored[Outcome.FAILED]
        return peers.warning(self.action, *own) if peers else ""

    def update(self, store: Reader, stored: Counter[Outcome], lost: float) -> None:
        """Takes the store's totals, and reads the new attempts that those may miscount."""
        limits = [earliest_cancel(limit) for limit in (self.timeout, self.client_timeout) if limit]
        codes = [failure.value for failure in _DESCRIPTIONS]
        for attempt in store.attempts_with(
            self.action, codes, min(limits, default=None), self._last_number
        ):
            if (failure := self.failure(attempt)) and failure in _DESCRIPTIONS:
                self.failed_by[failure] += 1
                if attempt.outcome is not Outcome.FAILED:
                    self._reclassified[attempt.outcome] += 1
                    self._reclassified_seconds += attempt.duration or 0.0
        self.stored, self.seconds_lost = stored, lost + self._reclassified_seconds
        self._last_number = store.extent().last_number


class ActionRecords:
    """Keeps the records of all of a store's actions, and reads each attempt at most once."""

    def __init__(self, store: Reader, domain: Domain) -> None:
        self._store, self._domain = store, domain
        self._records: dict[str, ActionRecord] = {}
        self.nesting = NestingCache(store)

    def read(self) -> dict[str, ActionRecord]:
        """Returns each action's record by name, for the store as it is now."""
        store = self._store
        with store.snapshot():
            totals, lost = store.totals(), store.seconds(Outcome.FAILED)
            self._records = {name: self._record(name, each) for name, each in totals.items()}
            nesting = self.nesting.read()
            for name, record in self._records.items():
                record.inner, record.is_leaf = nesting.actions.get(name), name in nesting.leaves
                if record.stored != totals[name]:
                    record.update(store, totals[name], lost.get(name, 0.0))
        return self._records

    def _record(self, name: str, stored: Counter[Outcome]) -> ActionRecord:
        old = self._records.get(name)
        if old and old.stored == stored:
            return old
        action, client_timeout = self._domain.actions.get(name), None
        timeout = action.binding.timeout if action else None
        if stored[Outcome.CANCELLED] >= _MIN_CANCELS:
            client_timeout = client_timeout_in(self._store.recent(ACTION_WINDOW, action=name))
        if client_timeout and timeout and client_timeout >= earliest_cancel(timeout):
            client_timeout = None
        if old and old.client_timeout == client_timeout and old.stored <= stored:
            return old
        return ActionRecord(name, timeout, client_timeout)


def client_timeout_in(attempts: Sequence[Attempt]) -> float | None:
    """Returns the seconds after which most cancels come, if no success takes longer.

    A tree's leaf has none, for it may always be halted because another has ended.
    """
    timed = [(a.outcome, a.duration) for a in attempts if a.duration and not a.is_leaf]
    cancels = [seconds for outcome, seconds in timed if outcome is Outcome.CANCELLED]
    if not cancels or (typical := median(cancels)) < _MIN_CLIENT_TIMEOUT:
        return None
    same = [
        s
        for s in cancels
        if abs(s - typical) <= _RELATIVE_TOLERANCE * typical + _ABSOLUTE_TOLERANCE
    ]
    successes = [seconds for outcome, seconds in timed if outcome is Outcome.SUCCEEDED]
    is_timeout = len(same) >= max(_MIN_CANCELS, len(cancels) / 2)
    return min(same) if is_timeout and successes and max(successes) <= max(same) else None


def named_errors(attempts: Iterable[Attempt]) -> dict[str, Counter[str]]:
    """Counts each action's failures by the names of their errors, where those are known."""
    errors: dict[str, Counter[str]] = defaultdict(Counter)
    for attempt in attempts:
        if attempt.outcome is Outcome.FAILED and attempt.error_name:
            errors[attempt.action][attempt.error_name] += 1
    return dict(errors)


def errors_note(action: str, errors: Counter[str]) -> str:
    """Returns a note that lists an action's commonest errors."""
    listed = ", ".join(f"{count:,} {name}" for name, count in errors.most_common(_SHOWN_ERRORS))
    return f"The commonest recent errors of {action}: {listed}."


def replaced_note(action: str, outcomes: Counter[Outcome]) -> str:
    """Returns the note for an action whose goals are mostly replaced."""
    return (
        f"{percent(outcomes[Outcome.REPLACED] / outcomes.total())} of the goals of {action} were "
        "replaced by its next goal. Its chance is that of the last goal of such a series, and it "
        "has no duration of its own."
    )


def cut_off_note(action: str, share: float) -> str:
    """Returns the warning for an action with many attempts that neither succeeded nor failed."""
    return (
        f"{percent(share)} of the attempts of {action} were cancelled, replaced or lost. "
        "They count neither way, so its chance is too high if they were going badly."
    )
