"""Summarises an action's latest attempts: how they failed, and which sensors changed in them."""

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
from exec_monitor.models.declarations import logged_literals
from exec_monitor.models.distribution import Distribution, Rate
from exec_monitor.models.observation import ContextKey, Observation, call_key, observe

_MOSTLY = 0.75


class RaisedTimeout(NamedTuple):
    """Holds the share of attempts that a shorter timeout ended, and their chance with more time."""

    share: float
    rate: Rate
    seconds: float  # How long they usually ran.


class CallSummary(NamedTuple):
    """Counts one call's latest attempts. A call that was never made has its action's successes.

    In `failures`, those of all the action's other calls together count as one.
    """

    successes: int
    timed_successes: int
    failures: Mapping[Failure, float]
    raised_timeout: RaisedTimeout | None


class StepHistory:
    """Summarises one action's latest attempts as steps, preferring a call's own to the others."""

    def __init__(self, attempts: Iterable[Attempt], domain: Domain) -> None:
        self._attempts = [(attempt, observe(attempt, domain)) for attempt in attempts]
        self._decided = [each for _, each in self._attempts if each.outcome.is_decided]
        self._sensed = {sensor.fact for sensor in domain.sensors}
        self._calls: dict[ContextKey, CallSummary] = {}

    def of_call(self, context_key: ContextKey) -> CallSummary:
        """Returns one call's counts. They are cached, as a running goal needs them on each tick."""
        context_key = call_key(context_key)
        if context_key not in self._calls:
            own = [each for _, each in self._attempts if each.matches(context_key)]
            decided = [each for each in own if each.outcome.is_decided] or self._decided
            durations = [each.duration for each in decided if each.succeeded]
            self._calls[context_key] = CallSummary(
                successes=len(durations),
                timed_successes=len(durations) - durations.count(None),
                failures=self._failures(context_key),
                raised_timeout=_raised_timeout(own),
            )
        return self._calls[context_key]

    @cached_property
    def failure_durations(self) -> dict[Failure, Distribution]:
        """Returns the observed durations of each kind of failure."""
        durations: dict[Failure, list[float]] = defaultdict(list)
        for observation in self._decided:
            if observation.failure and observation.duration:
                durations[observation.failure].append(observation.duration)
        return {failure: Distribution.of(np.array(each)) for failure, each in durations.items()}

    @cached_property
    def condition_losses(self) -> Counter[tuple[str, bool]]:
        """Counts the facts, by name and new value, that changed as operating conditions broke."""
        return Counter(
            (fact.name, holds)
            for attempt, observation in self._attempts
            if observation.failure is Failure.CONDITION_LOST
            for fact, holds in {*logged_literals(attempt.effects)}.difference(
                logged_literals(attempt.conditions)
            )
        )

    def change_rate(
        self, start: Literal, context_key: ContextKey, failure: Failure | None
    ) -> Rate | None:
        """Returns the chance that a sensor's fact changes from `start` in a step with this ending.

        The result is None if it never has. The attempts that a lost condition interrupted are
        shared among the other endings.
        """
        completed, interrupted = self._changes(start, context_key)
        if failure is Failure.CONDITION_LOST:
            return _change_rate(sum(interrupted), len(interrupted))
        own = [has_changed for ending, has_changed in completed if ending is failure]
        share = len(own) / len(completed) if completed else 1.0
        return _change_rate(
            sum(own) + share * sum(interrupted), len(own) + share * len(interrupted)
        )

    def ignored_change_share(self, start: Literal, context_key: ContextKey) -> float:
        """Returns the share of steps that ran on while the fact changed, as none depended on it."""
        completed, _ = self._changes(start, context_key)
        return sum(has_changed for _, has_changed in completed) / (len(completed) + 0.5)

    def _changes(
        self, start: Literal, context_key: ContextKey
    ) -> tuple[list[tuple[Failure | None, bool]], list[bool]]:
        """Returns whether the fact changed in each completed step, and in each interrupted one."""
        every = self._sensor_changes.get(start, [])
        chosen = [entry for entry in every if entry[0].matches(context_key)] or every
        lost = Failure.CONDITION_LOST
        completed = [
            (each.failure, changed) for each, changed in chosen if each.failure is not lost
        ]
        return completed, [changed for each, changed in chosen if each.failure is lost]

    def _failures(self, context_key: ContextKey) -> dict[Failure, float]:
        failed = [(x.failure, x.matches(context_key)) for x in self._decided if x.failure]
        others = sum(not is_own for _, is_own in failed)
        counts: dict[Failure, float] = defaultdict(float)
        for failure, is_own in failed:
            counts[failure] += 1 if is_own else 1 / others
        return dict(counts)

    @cached_property
    def _sensor_changes(self) -> dict[Literal, list[tuple[Observation, bool]]]:
        """Lists, for each reading at the start, the attempts and whether it changed in them."""
        changes = defaultdict(list)
        for attempt, observation in self._attempts:
            after = self._readings(attempt.effects) if observation.outcome.is_decided else {}
            for fact, held in self._readings(attempt.conditions).items():
                if fact in after:
                    changes[Literal(fact, held)].append((observation, after[fact] != held))
        return changes

    def _readings(self, texts: Sequence[str]) -> dict[Call, bool]:
        return {fact: holds for fact, holds in logged_literals(texts) if fact in self._sensed}


def is_mostly_replaced(outcomes: Counter[Outcome]) -> bool:
    """Tells whether an action's goals come in series, in which each replaces the one before.

    Its successes are then only the last pieces of longer runs, and time nothing.
    """
    return outcomes[Outcome.REPLACED] > _MOSTLY * outcomes.total()


def _raised_timeout(attempts: Sequence[Observation]) -> RaisedTimeout | None:
    """Gives attempts that hit an older timeout the rate of longer ones, as Kaplan and Meier do."""
    censored = [x.duration or 0.0 for x in attempts if x.failure and not x.outcome.is_decided]
    if not censored:
        return None
    decided, limit = [x for x in attempts if x.outcome.is_decided], np.median(censored)
    longer = [x.failure is None for x in decided if (x.duration or 0.0) > limit]
    rate = Rate((sum(longer) + 0.5) / (len(longer) + 1), len(longer) + 1)
    return RaisedTimeout(len(censored) / (len(censored) + len(decided)), rate, float(limit))


def _change_rate(changes: float, steps: float) -> Rate | None:
    return Rate((changes + 0.25) / (steps + 0.5), steps + 0.5) if changes else None
