"""How each action's attempts have ended, counted so that a success is a step that worked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from exec_monitor.common.wording import percent, span
from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.failures import Failure, earliest_cancel, failure_of
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.learner import ACTION_WINDOW

MANY_CUT_OFF = 0.25
_WORDS = {
    Failure.TIMED_OUT: "timed out",
    Failure.MISSING_EFFECT: "missed an effect",
    Failure.CONDITION_LOST: "lost a condition",
    Failure.PREEMPTED: "preempted",
    Failure.SERVER_LOST: "lost the server",
    Failure.REJECTED: "rejected",
    Failure.NO_SERVER: "found no server",
}
# Cancels show a client's timer if this many come after the same time, to a share and some seconds.
_FEWEST_CANCELS, _SAME_SHARE, _SAME_SECONDS, _SHORTEST_TIMER = 5, 0.02, 0.06, 0.25


@dataclass
class ActionRecord:
    """One action's attempts by outcome. `failed_by` has the failures that no server reported.

    `timeout` is the domain's. `timer` is the time after which a client is seen to cancel.
    """

    action: str
    timeout: float | None
    timer: float | None
    stored: Counter[Outcome] = field(default_factory=Counter)
    failed_by: Counter[Failure] = field(default_factory=Counter)
    seconds_lost: float = 0.0
    _moved: Counter[Outcome] = field(default_factory=Counter)  # To the failures, from elsewhere.
    _moved_seconds: float = 0.0
    _last_number: int = 0

    @property
    def outcomes(self) -> Counter[Outcome]:
        """How often a step has ended each way."""
        return self.stored - self._moved + Counter({Outcome.FAILED: self._moved.total()})

    def failure(self, attempt: Attempt) -> Failure | None:
        """Why one of the attempts counts as a failure."""
        timer = self.timer if attempt.outcome is Outcome.CANCELLED else None
        return failure_of(attempt, self.timeout) or failure_of(attempt, timer)

    def describe_failures(self) -> tuple[str, ...]:
        """`failed_by` in words, commonest first."""
        return tuple(f"{count:,} {_WORDS[kind]}" for kind, count in self.failed_by.most_common())

    def notes(self) -> tuple[str, ...]:
        """What to know before trusting the share of successes."""
        notes, outcomes = [], self.outcomes
        if self.timer and self.failed_by[Failure.TIMED_OUT]:
            notes.append(
                f"Goals of {self.action} are cancelled after {span(self.timer)}, as by a timeout, "
                "so those count as failures."
            )
        cut_off = sum(count for outcome, count in outcomes.items() if not outcome.is_decided)
        if cut_off > MANY_CUT_OFF * outcomes.total():
            notes.append(cut_off_note(self.action, cut_off / outcomes.total()))
        return tuple(notes)

    def peer_warning(self, peers: PeerRecord | None) -> str:
        """Empty unless the robot is worse than its peers, by what a fleet's totals have of both."""
        own = self.stored[Outcome.SUCCEEDED], self.stored[Outcome.FAILED]
        return peers.warning(self.action, *own) if peers else ""

    def update(self, store: Reader, stored: Counter[Outcome], lost: float) -> None:
        """Takes the store's totals, and reads the new attempts that those may miscount."""
        limits = [earliest_cancel(limit) for limit in (self.timeout, self.timer) if limit]
        codes = [failure.value for failure in _WORDS]
        for attempt in store.attempts_with(
            self.action, codes, min(limits, default=None), self._last_number
        ):
            if (failure := self.failure(attempt)) and failure in _WORDS:
                self.failed_by[failure] += 1
                if attempt.outcome is not Outcome.FAILED:
                    self._moved[attempt.outcome] += 1
                    self._moved_seconds += attempt.duration or 0.0
        self.stored, self.seconds_lost = stored, lost + self._moved_seconds
        self._last_number = store.extent().last_number


class ActionRecords:
    """The records of a store's actions. It reads each attempt at most once."""

    def __init__(self, store: Reader, domain: Domain) -> None:
        self._store, self._domain = store, domain
        self._records: dict[str, ActionRecord] = {}

    def read(self) -> dict[str, ActionRecord]:
        """Of the store as it is now, by name."""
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
        action, timer = self._domain.actions.get(name), None
        timeout = action.binding.timeout if action else None
        if stored[Outcome.CANCELLED] >= _FEWEST_CANCELS:
            timer = cancel_timer(self._store.recent(ACTION_WINDOW, action=name))
        if timer and timeout and timer >= earliest_cancel(timeout):
            timer = None
        if old and old.timer == timer and old.stored <= stored:
            return old
        return ActionRecord(name, timeout, timer)


def cancel_timer(attempts: Sequence[Attempt]) -> float | None:
    """The seconds after which most cancels come, if some goals succeed sooner and none later."""
    timed = [(attempt.outcome, attempt.duration) for attempt in attempts if attempt.duration]
    cancels = [seconds for outcome, seconds in timed if outcome is Outcome.CANCELLED]
    if not cancels or (usual := median(cancels)) < _SHORTEST_TIMER:
        return None
    same = [s for s in cancels if abs(s - usual) <= _SAME_SHARE * usual + _SAME_SECONDS]
    successes = [seconds for outcome, seconds in timed if outcome is Outcome.SUCCEEDED]
    is_timer = len(same) >= max(_FEWEST_CANCELS, len(cancels) / 2)
    return min(same) if is_timer and successes and max(successes) <= max(same) else None


def cut_off_note(action: str, share: float) -> str:
    """The warning for an action with many attempts that neither worked nor failed."""
    return (
        f"{percent(share)} of the attempts of {action} were cancelled, replaced or lost. "
        "They count neither way, which flatters it if they were going badly."
    )
