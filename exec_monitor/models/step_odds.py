"""Every way in which a step can end in the executor, each with its chance and its duration.

The learned rate already counts the failures that were logged. To it are added the timeouts and
missing effects that the log could not show: those of priors, and of untimed or unchecked attempts.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import Distribution
from exec_monitor.models.learner import EarlierSteps
from exec_monitor.models.predictor import Predictor, Subject
from exec_monitor.models.rates import Rate
from exec_monitor.models.time_left import TimeLeft, after_waiting

# A learned duration has no sure lower limit.
_LEAST_IN_TIME = 0.002
_INSTANT = Distribution.exactly(0.0)


class StepOdds(NamedTuple):
    """The chance that a step works, and how the rest is shared among the kinds of failure.

    `seconds` has the duration of each of those, and under None that of a step that works.
    """

    rate: Rate
    failures: dict[Failure, float]
    seconds: dict[Failure | None, Distribution | None]


def step_odds(
    predictor: Predictor,
    subject: Subject,
    now: float,
    situation: EarlierSteps = EarlierSteps(),  # noqa: B008 (immutable)
    *,
    more_losses: float | None = 0.0,
    may_preempt: bool = True,
) -> StepOdds:
    """The odds of a call, at a place in a task where some kinds of failure may be impossible.

    `more_losses` is the chance to lose an operating condition here that the logged attempts did not
    have; None if no condition can be lost here.
    """
    history, timeout = predictor.history(subject.name), subject.action.binding.timeout
    success, failure = (
        predictor.duration(subject, outcome, situation.last_worked)
        for outcome in (Outcome.SUCCEEDED, Outcome.FAILED)
    )
    rate = predictor.rate(subject, now, situation)
    if not subject.has_fixed_rate and (raised := history.of_call(subject.traits).raised_timeout):
        rate = _mixed(rate, raised.rate, raised.share)
    chances = _failure_chances(predictor, subject, 1 - rate.mean, failure)

    unseen = [(Failure.TIMED_OUT, _in_time(predictor, subject, success))]
    effects = predictor.effects(subject, Outcome.SUCCEEDED)
    unseen += ((Failure.MISSING_EFFECT, effect.passes) for effect in effects if effect.is_checked)
    for kind, passes in unseen:
        chances[kind] += rate.mean * (1 - passes.mean)
        rate = _both(rate, passes)

    if not may_preempt:  # Those that were preempted were doomed, and here run to their end.
        chances[Failure.REPORTED] += chances.pop(Failure.PREEMPTED, 0.0)
    lost = chances.pop(Failure.CONDITION_LOST, 0.0)
    if more_losses is None:
        rate = rate._replace(mean=min(rate.mean / (1 - lost), 1.0))
    else:
        rate = rate._replace(mean=rate.mean * (1 - more_losses))
        chances = {kind: chance * (1 - more_losses) for kind, chance in chances.items()}
        chances[Failure.CONDITION_LOST] = lost + (1 - lost) * more_losses

    def seconds(kind: Failure | None) -> Distribution | None:
        if kind and not kind.had_goal:
            return _INSTANT
        if kind is Failure.TIMED_OUT and timeout:
            return Distribution.exactly(timeout)
        whole = success if kind in (None, Failure.MISSING_EFFECT) else failure
        if kind and kind not in (Failure.MISSING_EFFECT, Failure.REPORTED):
            whole = history.seconds.get(kind, whole)
        return whole.within(timeout) if whole and timeout else whole

    total = sum(chances.values())
    shares = {kind: chance / total for kind, chance in chances.items() if chance > 0}
    shares = shares or {Failure.REPORTED: 1.0}
    return StepOdds(rate, shares, {kind: seconds(kind) for kind in (None, *shares)})


def time_left(
    predictor: Predictor, subject: Subject, now: float, elapsed: float
) -> TimeLeft | None:
    """What to expect of a goal that began `elapsed` seconds ago. None if it was never timed."""
    rate, shares, seconds = step_odds(predictor, subject, now - elapsed)
    if (if_success := seconds[None]) is None:
        return None
    if_failure, weight = None, 0.0
    for kind, share in shares.items():
        if kind.had_goal:
            if_failure = (seconds[kind] or if_success).mixed(share, if_failure, weight)
            weight += share
    # The goal is running, so it was not rejected.
    chance = rate.mean and rate.mean / (rate.mean + (1 - rate.mean) * weight)
    return after_waiting(TimeLeft(chance, if_success, if_failure or if_success), elapsed)


def _failure_chances(
    predictor: Predictor, subject: Subject, total: float, seconds: Distribution | None
) -> dict[Failure, float]:
    """Shares the chance of failure as the logged failures, and the prior's, are shared."""
    counts: dict[Failure, float] = defaultdict(float)
    if not subject.has_fixed_rate:
        counts |= predictor.history(subject.name).of_call(subject.traits).failures
    timeout, stated = subject.action.binding.timeout, subject.prior_attempts(Outcome.FAILED)
    in_time = seconds.share_within(timeout) if seconds and timeout else 1.0
    counts[Failure.REPORTED] += stated * in_time
    counts[Failure.TIMED_OUT] += stated * (1 - in_time)
    whole = sum(counts.values())
    return defaultdict(float, {kind: total * count / whole for kind, count in counts.items()})


def _in_time(predictor: Predictor, subject: Subject, seconds: Distribution | None) -> Rate:
    """The chance that a success, as the rate counts them, also ends within the timeout."""
    prior, timeout = subject.action.prior, subject.action.binding.timeout
    if seconds is None or timeout is None:
        return Rate(1.0, math.inf)
    call = predictor.history(subject.name).of_call(subject.traits)
    counted = call.successes + subject.prior_attempts(Outcome.SUCCEEDED)
    untimed = 1.0 if subject.has_fixed_rate else 1 - call.timed_successes / counted
    within = seconds.share_within(timeout)
    weight = 1 + call.timed_successes + (0.0 if prior.duration is None else prior.weight)
    if math.isfinite(weight):
        within = max(within, _LEAST_IN_TIME)
    return Rate(1 - untimed * (1 - within), weight)


def _both(first: Rate, second: Rate) -> Rate:
    """The chance of two independent things."""
    if second.mean == 1:
        return first
    variance = first.variance * (second.variance + second.mean**2) + second.variance * first.mean**2
    return _with_moments(first, first.mean * second.mean, variance)


def _mixed(first: Rate, second: Rate, share: float) -> Rate:
    """The chance over attempts of which `share` have the second rate."""
    variance = (1 - share) ** 2 * first.variance + share**2 * second.variance
    return _with_moments(first, (1 - share) * first.mean + share * second.mean, variance)


def _with_moments(rate: Rate, mean: float, variance: float) -> Rate:
    return rate._replace(mean=mean, weight=Rate.from_moments(mean, variance).weight)
