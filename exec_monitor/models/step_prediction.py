"""Predicts every way in which a step can end in the executor, with its chance and its duration.

The model's rate already counts the failures that were logged. This module adds the timeouts and
missing effects that the log could not show: those of priors, and of untimed or unchecked attempts.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure, earliest_cancel
from exec_monitor.models.distribution import CERTAIN, Distribution, Rate
from exec_monitor.models.model import EarlierSteps
from exec_monitor.models.predictor import ActionCall, Predictor
from exec_monitor.models.time_left import TimeLeft, after_waiting

# A learned duration has no sure lower limit, so any timeout might be met.
_MIN_CHANCE_IN_TIME = 0.002
_ROUNDING = 1e-12
_INSTANT = Distribution.exactly(0.0)


class StepPrediction(NamedTuple):
    """Holds a step's chance of success, and the share of its failures that is of each kind.

    `durations` has the duration of each kind of failure, and under None that of a success.
    """

    rate: Rate
    failures: dict[Failure, float]
    durations: dict[Failure | None, Distribution | None]

    def from_start(self, *, has_goal: bool = False) -> TimeLeft | None:
        """Returns it with all failures as one, or None if it is untimed.

        A step that `has_goal` is running, so it was not rejected.
        """
        if (if_success := self.durations[None]) is None:
            return None
        if_failure, weight, mean = None, 0.0, self.rate.mean
        for kind, share in self.failures.items():
            if kind.had_goal or not has_goal:
                if_failure = (self.durations[kind] or if_success).mixed(share, if_failure, weight)
                weight += share
        chance = mean and mean / (mean + (1 - mean) * weight)
        return TimeLeft(chance, if_success, if_failure or if_success)


def predict_step(
    predictor: Predictor,
    call: ActionCall,
    now: float,
    earlier_steps: EarlierSteps = EarlierSteps(),  # noqa: B008 (immutable)
    *,
    extra_loss_chance: float | None = 0.0,
    may_preempt: bool = True,
    step_timeout: float | None = None,
) -> StepPrediction:
    """Predicts a call at a place in a task where some kinds of failure may be impossible.

    `extra_loss_chance` is the chance of losing an operating condition that the logged attempts did
    not have. It is None if no condition can be lost here. `step_timeout` is the step's own.
    """
    history, timeout = predictor.step_history(call.name), call.action.binding.timeout
    success = predictor.success_duration(call)
    failure = predictor.failure_duration(call, earlier_steps.last_succeeded)
    rate = predictor.success_rate(call, now, earlier_steps)
    if not call.has_fixed_rate and (raised := history.of_call(call.context_key).raised_timeout):
        # How those attempts would have ended is no matter to a step that waits no longer.
        is_relevant = step_timeout is None or earliest_cancel(step_timeout) > raised.seconds
        rate = _weighted_mean(rate, raised.rate, raised.share) if is_relevant else rate
    chances = _failure_chances(predictor, call, 1 - rate.mean, failure)

    checks = [(Failure.TIMED_OUT, _in_time_rate(predictor, call, success))]
    effects = predictor.effects(call, Outcome.SUCCEEDED)
    checks += ((Failure.MISSING_EFFECT, each.pass_rate) for each in effects if each.is_checked)
    for kind, pass_rate in checks:
        chances[kind] += rate.mean * (1 - pass_rate.mean)
        rate = _product(rate, pass_rate)

    if not may_preempt:  # Attempts that were preempted were doomed, and here run to their end.
        chances[Failure.REPORTED] += chances.pop(Failure.PREEMPTED, 0.0)
    lost = chances.pop(Failure.CONDITION_LOST, 0.0)
    if extra_loss_chance is None:
        rate = rate._replace(mean=min(rate.mean / (1 - lost), 1.0))
    else:
        rate = rate._replace(mean=rate.mean * (1 - extra_loss_chance))
        chances = {kind: chance * (1 - extra_loss_chance) for kind, chance in chances.items()}
        chances[Failure.CONDITION_LOST] = lost + (1 - lost) * extra_loss_chance

    def duration(kind: Failure | None) -> Distribution | None:
        if kind and not kind.had_goal:
            return _INSTANT
        if kind is Failure.TIMED_OUT and timeout:
            return Distribution.exactly(timeout)
        unlimited = success if kind in (None, Failure.MISSING_EFFECT) else failure
        if kind and kind not in (Failure.MISSING_EFFECT, Failure.REPORTED):
            unlimited = history.failure_durations.get(kind, unlimited)
        return unlimited.within(timeout) if unlimited and timeout else unlimited

    total = sum(chances.values())
    shares = {kind: chance / total for kind, chance in chances.items() if chance > 0}
    shares = shares or {Failure.REPORTED: 1.0}
    prediction = StepPrediction(rate, shares, {kind: duration(kind) for kind in (None, *shares)})
    return with_timeout(prediction, step_timeout) if step_timeout else prediction


def with_timeout(prediction: StepPrediction, timeout: float) -> StepPrediction:
    """Returns a prediction in which every ending that would come too late is a timeout."""
    rate, shares, durations = prediction

    def in_time(kind: Failure | None) -> float:
        return duration.share_within(timeout) if (duration := durations[kind]) else 1.0

    chances = {kind: (1 - rate.mean) * share * in_time(kind) for kind, share in shares.items()}
    rate = rate._replace(mean=rate.mean * in_time(None))
    limited = {kind: each and each.within(timeout) for kind, each in durations.items()}
    if (late := 1 - rate.mean - sum(chances.values())) > _ROUNDING:
        earlier = chances.get(Failure.TIMED_OUT, 0.0)
        chances[Failure.TIMED_OUT] = earlier + late
        limited[Failure.TIMED_OUT] = Distribution.exactly(timeout).mixed(
            late, limited.get(Failure.TIMED_OUT), earlier
        )
    total = sum(chances.values())
    shares = {kind: chance / total for kind, chance in chances.items() if chance > 0} or shares
    return StepPrediction(rate, shares, limited)


def predict_time_left(
    predictor: Predictor, call: ActionCall, now: float, elapsed: float
) -> TimeLeft | None:
    """Predicts a goal that began `elapsed` seconds ago. Returns None if it was never timed."""
    start = predict_step(predictor, call, now - elapsed).from_start(has_goal=True)
    return start and after_waiting(start, elapsed)


def _failure_chances(
    predictor: Predictor, call: ActionCall, total: float, duration: Distribution | None
) -> dict[Failure, float]:
    """Divides the chance of failure among its kinds, as the log's and the prior's failures are."""
    counts: dict[Failure, float] = defaultdict(float)
    if not call.has_fixed_rate:
        counts |= predictor.step_history(call.name).of_call(call.context_key).failures
    timeout, stated = call.action.binding.timeout, call.prior_attempts(Outcome.FAILED)
    in_time = duration.share_within(timeout) if duration and timeout else 1.0
    counts[Failure.REPORTED] += stated * in_time
    counts[Failure.TIMED_OUT] += stated * (1 - in_time)
    failures = sum(counts.values())
    return defaultdict(float, {kind: total * count / failures for kind, count in counts.items()})


def _in_time_rate(predictor: Predictor, call: ActionCall, duration: Distribution | None) -> Rate:
    """Returns the chance that a success, as the rate counts them, also ends within the timeout.

    That is 1 - untimed * (1 - P(duration <= timeout)), where `untimed` is the share of the counted
    successes that have no duration, since the timed ones have been held to the timeout already.
    """
    prior, timeout = call.action.prior, call.action.binding.timeout
    if duration is None or timeout is None:
        return CERTAIN
    summary = predictor.step_history(call.name).of_call(call.context_key)
    counted = summary.successes + call.prior_attempts(Outcome.SUCCEEDED)
    untimed = 1.0 if call.has_fixed_rate else 1 - summary.timed_successes / counted
    within = duration.share_within(timeout)
    weight = 1 + summary.timed_successes + (0.0 if prior.duration is None else prior.weight)
    if math.isfinite(weight):
        within = max(within, _MIN_CHANCE_IN_TIME)
    return Rate(1 - untimed * (1 - within), weight)


def _product(first: Rate, second: Rate) -> Rate:
    """Returns the chance that two independent events both happen."""
    if second.mean == 1:
        return first
    variance = first.variance * (second.variance + second.mean**2) + second.variance * first.mean**2
    return _with_moments(first, first.mean * second.mean, variance)


def _weighted_mean(first: Rate, second: Rate, share: float) -> Rate:
    """Returns (1 - share) * first + share * second."""
    variance = (1 - share) ** 2 * first.variance + share**2 * second.variance
    return _with_moments(first, (1 - share) * first.mean + share * second.mean, variance)


def _with_moments(rate: Rate, mean: float, variance: float) -> Rate:
    return rate._replace(mean=mean, weight=Rate.from_moments(mean, variance).weight)
