"""Combines the parts of the default model, and trains them one attempt at a time.

A chance of success is built in three stages: `population` gives the prior, `rates` gives the
action's base rate, and `bursts` adjusts that for the latest outcomes. `durations` gives the time.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

import numpy as np

from exec_monitor.experience import Outcome
from exec_monitor.models.distribution import Distribution, Rate, clip_chance, logistic, logit
from exec_monitor.models.learning.bursts import (
    BurstExample,
    BurstModel,
    RecentOutcomeLog,
    RecentOutcomes,
    burst_features,
)
from exec_monitor.models.learning.durations import (
    MEDIAN_WINDOW,
    DurationSample,
    PooledResiduals,
    log_time,
    predict_duration,
)
from exec_monitor.models.learning.population import Population, fit_population
from exec_monitor.models.learning.rates import MAX_OVERLAP, RateEstimator
from exec_monitor.models.model import RateQuery
from exec_monitor.models.observation import ContextKey, Observation

# How many of the latest attempts are used: of one action, and of all actions together.
ACTION_WINDOW = 400
ROBOT_WINDOW = 5_000
_POOLED_FAILURES_WEIGHT = 3.0
_BURN_IN = 0.1
_STEP_PAUSE_QUANTILE = 0.1  # This quantile of the log's pauses is taken to separate a task's steps.
_MAX_ROBOT_OVERLAP = 1_000  # As MAX_OVERLAP, for the attempts of all actions.


class ActionHistory:
    """Holds what has been learned about one action."""

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        self.rates = RateEstimator(older_successes, older_attempts)
        self.decided: deque[Observation] = deque(maxlen=ACTION_WINDOW)
        self._outcomes = RecentOutcomeLog(MAX_OVERLAP)
        self._outcomes_by_key: dict[ContextKey, RecentOutcomeLog] = {}
        # By the kind of ending: the start and the duration of each attempt.
        self._durations: dict[object, deque[tuple[float, DurationSample]]] = defaultdict(
            lambda: deque(maxlen=ACTION_WINDOW)
        )

    def outcome_log(self, context_key: ContextKey = ()) -> RecentOutcomeLog:
        """Returns the latest outcomes with this key or, for an empty key, those of the action."""
        if not context_key:
            return self._outcomes
        return self._outcomes_by_key.get(context_key, RecentOutcomeLog(MAX_OVERLAP))

    def follows_failure(self, observation: Observation) -> bool:
        """Returns whether the action's last outcome was a failure when this attempt began."""
        return self._outcomes.at_start_of(observation)[0].failures > 0

    def success_durations(self) -> list[DurationSample]:
        """Returns the durations of successes and of censored attempts, oldest first."""
        both = [*self._durations[Outcome.SUCCEEDED], *self._durations[Outcome.LOST]]
        return [sample for _, sample in sorted(both, key=lambda entry: entry[0])]

    def failure_durations(self, *, after_failure: bool) -> list[DurationSample]:
        """Returns the durations of the failures that followed a failure, or of those that did not.

        The first failure of a burst often takes long, and the next ones almost no time.
        """
        return [sample for _, sample in self._durations[Outcome.FAILED, after_failure]]

    def latest_log_seconds(self, context_key: ContextKey) -> list[float]:
        """Returns the log seconds of the latest successes with this key."""
        logs = []
        for _, sample in reversed(self._durations[Outcome.SUCCEEDED]):
            if sample.context_key == context_key:
                logs.append(sample.log_seconds)
                if len(logs) == MEDIAN_WINDOW:
                    break
        return logs

    def learn(self, observation: Observation, prior: Population) -> float | None:
        """Learns an attempt. For a success or a failure, returns the base rate that it had."""
        key, ending = observation.context_key, observation.server_outcome
        if observation.duration is not None and ending:
            sample = DurationSample(log_time(observation.duration), key, not ending.is_decided)
            kind: object = Outcome.LOST if sample.is_censored else ending
            if kind is Outcome.FAILED:
                kind = kind, self.follows_failure(observation)
            self._durations[kind].append((observation.start, sample))
        if not observation.outcome.is_decided:
            return None
        _, overlap = self._outcomes.at_start_of(observation)
        expected = self.rates.learn(key, observation.succeeded, prior, overlap)
        self._outcomes.add(observation, expected)
        if key:
            own = self._outcomes_by_key.pop(key, RecentOutcomeLog(MAX_OVERLAP))
            own.add(observation, expected)
            self._outcomes_by_key[key] = own
        if len(self._outcomes_by_key) > ACTION_WINDOW:
            del self._outcomes_by_key[next(iter(self._outcomes_by_key))]
        self.decided.append(observation)
        return expected


class Learner:
    """Learns what a robot's actions have in common, and keeps each action's history."""

    def __init__(self, older: Mapping[str, tuple[int, int]] | None = None) -> None:
        """`older` has each action's successes and attempts before those that will be learned."""
        self.actions: dict[str, ActionHistory] = defaultdict(ActionHistory)
        self.actions |= {name: ActionHistory(*counts) for name, counts in (older or {}).items()}
        self._prior = self._fit_prior()
        self._success_residuals = PooledResiduals()
        # By whether the attempt before had failed.
        self._failure_residuals = {False: PooledResiduals(), True: PooledResiduals()}
        self._bursts = BurstModel()
        self._examples: deque[BurstExample] = deque(maxlen=ROBOT_WINDOW)
        self._robot_outcomes: dict[str, RecentOutcomeLog] = defaultdict(
            lambda: RecentOutcomeLog(_MAX_ROBOT_OVERLAP)
        )
        self._last_robot = ""
        self._pauses: deque[float] = deque(maxlen=ROBOT_WINDOW)
        self._step_pause = self._longest_pause = 0.0
        self._count = sum(history.rates.counts.attempts for history in self.actions.values())
        self._prior_refit_at = self._bursts_refit_at = 0.0

    def learn(self, observation: Observation) -> None:
        """Learns the next attempt to end."""
        history, key = self.actions[observation.action], observation.context_key
        ending = observation.server_outcome
        if ending and ending.is_decided and observation.duration is not None:
            residuals = self._failure_residuals[history.follows_failure(observation)]
            if ending is Outcome.SUCCEEDED:
                residuals = self._success_residuals
            residuals.learn(history.latest_log_seconds(key), log_time(observation.duration))
        # An example holds only what was known as the attempt began, as a query does.
        own, _ = history.outcome_log(key).at_start_of(observation)
        robot, _ = self._robot_outcomes[observation.robot].at_start_of(observation)
        base_rate = history.learn(observation, self._prior)
        if base_rate is None:
            return
        call = observation.action, key
        features = burst_features(base_rate, call, observation.start, own, robot)
        self._examples.append(BurstExample(features, base_rate, observation.succeeded))
        self._robot_outcomes[observation.robot].add(observation, base_rate)
        self._last_robot = observation.robot
        if robot.call:
            self._pauses.append(observation.start - robot.end)
            self._longest_pause = max(self._longest_pause, self._pauses[-1])
        self._count += 1
        if self._count >= self._prior_refit_at:
            self._prior, self._prior_refit_at = self._fit_prior(), self._next_refit()

    def separate_history(
        self, observations: Iterable[Observation], older: tuple[int, int] = (0, 0)
    ) -> ActionHistory:
        """Returns a history of one action, without changing what all actions have in common."""
        history = ActionHistory(*older)
        for observation in observations:
            history.learn(observation, self._prior)
        return history

    def success_rate(self, history: ActionHistory, query: RateQuery) -> Rate:
        """Returns the chance of success, as if the task's earlier steps had just happened."""
        if self._count >= self._bursts_refit_at:
            self._fit_bursts()
        key, earlier = query.context_key, query.earlier_steps
        call = query.action, key
        prior = self._prior
        if query.prior:
            prior = Population(query.prior, volatility=prior.volatility)
        base = history.rates.rate(key, prior)
        own = history.outcome_log(key).latest
        robot = self._robot_outcomes[
            self._last_robot if query.robot is None else query.robot
        ].latest
        now = query.time
        if robot.call:  # The log says nothing of pauses much shorter, or any longer, than its own.
            now = robot.end + min(max(now - robot.end, self._step_pause), self._longest_pause)
        last_step_end = now - self._step_pause
        # A success in the task ends any burst that came before, which would otherwise never fade.
        if earlier.has_succeeded:
            robot = RecentOutcomes().after(None, last_step_end, True, base.mean)
        for _ in range(0 if earlier.is_retry else earlier.failures):
            robot = robot.after(None, last_step_end, False, base.mean)
        first = self._bursts.adjusted(base, burst_features(base.mean, call, now, own, robot))
        if earlier.last_succeeded is None:
            return first

        # The task has made this call before, so a copy of the estimator learns those outcomes.
        succeeded, estimator = earlier.last_succeeded, history.rates.copy_for(key)
        count = earlier.failures if earlier.is_retry else 1
        for _ in range(count):
            expected = estimator.learn(key, succeeded, prior)
            own = RecentOutcomes() if succeeded else own
            own = own.after(call, last_step_end, succeeded, expected)
            if earlier.is_retry:
                robot = robot.after(call, last_step_end, False, expected)
        base = base._replace(mean=estimator.rate(key, prior).mean)
        rate = self._bursts.adjusted(base, burst_features(base.mean, call, now, own, robot))
        # A task's steps share one draw of the rate, which already has the effect of Bayes's rule.
        # That effect is taken out here, so that it does not count twice.
        by_bayes = (first.mean * first.weight + count * succeeded) / (first.weight + count)
        mean = logistic(logit(rate.mean) + logit(first.mean) - logit(by_bayes))
        return rate._replace(mean=clip_chance(mean))

    def success_duration(
        self, history: ActionHistory, context_key: ContextKey
    ) -> Distribution | None:
        """Returns the seconds of a success, or None if none has been timed."""
        chance = history.rates.rate(context_key, self._prior).mean
        samples = history.success_durations()
        return predict_duration(samples, context_key, self._success_residuals, chance=chance)

    def failure_duration(
        self,
        history: ActionHistory,
        context_key: ContextKey,
        last_succeeded: bool | None,
        success: Distribution | None,
    ) -> Distribution | None:
        """Returns the seconds of a failure.

        It mixes the action's own failures with those of all actions, scaled to `success`.
        """
        has_failed = history.outcome_log().latest.failures > 0
        after_failure = has_failed if last_succeeded is None else not last_succeeded
        samples = history.failure_durations(after_failure=after_failure)
        samples = samples or history.failure_durations(after_failure=not after_failure)
        own = predict_duration(samples, context_key, self._success_residuals)
        if success is None:
            return own
        ratios = np.exp(self._failure_residuals[after_failure].overall())
        pooled = Distribution.of(success.quantiles([0.5])[0] * ratios)
        return pooled.mixed(_POOLED_FAILURES_WEIGHT, own, min(len(samples), 30))

    def _fit_prior(self) -> Population:
        return fit_population(history.rates.counts for history in self.actions.values())

    def _fit_bursts(self) -> None:
        # The earliest base rates came from a prior that knew nothing, and their error is no burst.
        after_burn_in = math.ceil(self._count * (1 - _BURN_IN))
        self._bursts.fit(list(self._examples)[-after_burn_in:])
        self._step_pause = float(np.quantile(self._pauses or 0.0, _STEP_PAUSE_QUANTILE))
        self._bursts_refit_at = self._next_refit()

    def _next_refit(self) -> float:
        """Returns the count of attempts after 5% more, but after 1 to 250 more."""
        return self._count + min(max(self._count / 20, 1), 250)
