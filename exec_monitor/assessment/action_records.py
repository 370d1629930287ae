"""Counts each action's outcomes as steps, so that a timeout or a missing effect is a failure."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from exec_monitor.common.wording import percent, span
from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.failures import Failure, earliest_cancel, failure_of
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.learning.learner import ACTION_WINDOW

MANY_CUT_OFF = 0.25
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
    cancel. `failed_by` counts the failures that no server reported, by kind.
    """

    action: str
    timeout: float | None
    client_timeout: float | None
    stored: Counter[Outcome] = field(default_factory=Counter)
    failed_by: Counter[Failure] = field(default_factory=Counter)
    seconds_lost: float = 0.0
    _reclassified: Counter[Outcome] = field(default_factory=Counter)  # Now failures.
    _reclassified_seconds: float = 0.0
    _last_number: int = 0

    @property
    def outcomes(self) -> Counter[Outcome]:
        """Returns the count of each outcome as a step."""
        return (
            self.stored - self._reclassified + Counter({Outcome.FAILED: self._reclassified.total()})
        )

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
        if cut_off > MANY_CUT_OFF * outcomes.total():
            notes.append(cut_off_note(self.action, cut_off / outcomes.total()))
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

    def read(self) -> dict[str, ActionRecord]:
        """Returns each action's record by name, for the store as it is now."""
        store = self._store
        with store.snapshot():
            totals, lost = store.totals(), store.seconds(Outcome.FAILED)
            self._records = {name: self._record(name, each) for name, each in totals.items()}
            for name, record in self._records.items():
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
    """Returns the seconds after which most cancels come, if no success takes longer."""
    timed = [(attempt.outcome, attempt.duration) for attempt in attempts if attempt.duration]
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


def cut_off_note(action: str, share: float) -> str:
    """Returns the warning for an action with many attempts that neither succeeded nor failed."""
    return (
        f"{percent(share)} of the attempts of {action} were cancelled, replaced or lost. "
        "They count neither way, so its chance is too high if they were going badly."
    )
