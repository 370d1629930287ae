"""What an action's latest attempts show beyond its rate: how they failed, and what changed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import Distribution
from exec_monitor.models.observation import ContextKey, Observation
from exec_monitor.models.rates import Rate
from exec_monitor.models.traits import logged_literals, observe


class RaisedTimeout(NamedTuple):
    """The share of attempts that a shorter timeout ended, and their chance with more time."""

    share: float
    rate: Rate


class CallHistory(NamedTuple):
    """One call's steps. `successes` are the action's if the call has never been made.

    Among the `failures` of each kind, those of all other calls count as one.
    """

    successes: int
    timed_successes: int
    failures: Mapping[Failure, float]
    raised_timeout: RaisedTimeout | None


class StepHistory:
    """The latest attempts of one action, read as steps. A call's own count before the others."""

    def __init__(self, attempts: Iterable[Attempt], domain: Domain) -> None:
        self._attempts = [(attempt, observe(attempt, domain)) for attempt in attempts]
        self._decided = [seen for _, seen in self._attempts if seen.outcome.is_decided]
        self._sensed = {sensor.fact for sensor in domain.sensors}
        self._calls: dict[ContextKey, CallHistory] = {}

    def of_call(self, traits: ContextKey) -> CallHistory:
        """What the attempts show of one call. It is asked for on every tick of a running goal."""
        if traits not in self._calls:
            own = [seen for _, seen in self._attempts if _fits(seen, traits)]
            decided = [seen for seen in own if seen.outcome.is_decided] or self._decided
            worked = [seen.duration for seen in decided if seen.outcome is Outcome.SUCCEEDED]
            timed = len(worked) - worked.count(None)
            failures = self._failures(traits)
            self._calls[traits] = CallHistory(len(worked), timed, failures, _raised_timeout(own))
        return self._calls[traits]

    @cached_property
    def seconds(self) -> dict[Failure, Distribution]:
        """How long the attempts took that failed in each way."""
        timed: dict[Failure, list[float]] = defaultdict(list)
        for seen in self._decided:
            if seen.failure and seen.duration:
                timed[seen.failure].append(seen.duration)
        return {failure: Distribution.of(np.array(each)) for failure, each in timed.items()}

    @cached_property
    def losses(self) -> Counter[tuple[str, bool]]:
        """How often each fact, by name, turned true or false as an operating condition was lost."""
        return Counter(
            (fact.name, holds)
            for attempt, seen in self._attempts
            if seen.failure is Failure.CONDITION_LOST
            for fact, holds in {*logged_literals(attempt.effects)}.difference(
                logged_literals(attempt.conditions)
            )
        )

    def change(self, start: Literal, traits: ContextKey, failure: Failure | None) -> Rate | None:
        """The chance that a sensor's fact changes in a step that ends so; None if it never has.

        The attempts that a lost condition cut short are shared among the other endings.
        """
        ended, cut_short = self._split(start, traits)
        if failure is Failure.CONDITION_LOST:
            return _rate(sum(cut_short), len(cut_short))
        own = [has_changed for ending, has_changed in ended if ending is failure]
        share = len(own) / len(ended) if ended else 1.0
        return _rate(sum(own) + share * sum(cut_short), len(own) + share * len(cut_short))

    def unheeded_change(self, start: Literal, traits: ContextKey) -> float:
        """The share of steps in which it changed and that ran on, as nothing depended on it."""
        ended, _ = self._split(start, traits)
        return sum(has_changed for _, has_changed in ended) / (len(ended) + 0.5)

    def _split(
        self, start: Literal, traits: ContextKey
    ) -> tuple[list[tuple[Failure | None, bool]], list[bool]]:
        """Whether the fact changed: in the steps that ran to an ending, and in those cut short."""
        every = self._sensor_changes.get(start, [])
        chosen = [entry for entry in every if _fits(entry[0], traits)] or every
        lost = Failure.CONDITION_LOST
        ended = [(seen.failure, changed) for seen, changed in chosen if seen.failure is not lost]
        return ended, [changed for seen, changed in chosen if seen.failure is lost]

    def _failures(self, traits: ContextKey) -> dict[Failure, float]:
        failed = [(seen.failure, _fits(seen, traits)) for seen in self._decided if seen.failure]
        others = sum(not is_own for _, is_own in failed)
        counts: dict[Failure, float] = defaultdict(float)
        for failure, is_own in failed:
            counts[failure] += 1 if is_own else 1 / others
        return dict(counts)

    @cached_property
    def _sensor_changes(self) -> dict[Literal, list[tuple[Observation, bool]]]:
        """For each reading at the start: the attempts, and whether it had changed by their end."""
        changes = defaultdict(list)
        for attempt, seen in self._attempts:
            after = self._readings(attempt.effects) if seen.outcome.is_decided else {}
            for fact, held in self._readings(attempt.conditions).items():
                if fact in after:
                    changes[Literal(fact, held)].append((seen, after[fact] != held))
        return changes

    def _readings(self, texts: Sequence[str]) -> dict[Call, bool]:
        return {fact: holds for fact, holds in logged_literals(texts) if fact in self._sensed}


def _fits(seen: Observation, traits: ContextKey) -> bool:
    return {*traits} <= {*seen.traits}


def _raised_timeout(attempts: Sequence[Observation]) -> RaisedTimeout | None:
    """As in Kaplan and Meier's estimate, such attempts share the fate of longer ones."""
    cut_off = [s.duration or 0.0 for s in attempts if s.failure and not s.outcome.is_decided]
    if not cut_off:
        return None
    decided, limit = [seen for seen in attempts if seen.outcome.is_decided], np.median(cut_off)
    longer = [seen.failure is None for seen in decided if (seen.duration or 0.0) > limit]
    rate = Rate((sum(longer) + 0.5) / (len(longer) + 1), len(longer) + 1)
    return RaisedTimeout(len(cut_off) / (len(cut_off) + len(decided)), rate)


def _rate(changes: float, steps: float) -> Rate | None:
    return Rate((changes + 0.25) / (steps + 0.5), steps + 0.5) if changes else None
