"""Combines the parts of the default model, and trains them one attempt at a time.

A chance of success is built in stages: `population` gives the action's prior, `calls` gives the
call's base rate, `bursts` adjusts that for the latest outcomes, and `feature_effects` for what the
robot shows of the goal. `duration_log` gives the time.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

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
from exec_monitor.models.learning.durations import MEDIAN_WINDOW, PooledResiduals, log_time
from exec_monitor.models.learning.history import ActionHistory
from exec_monitor.models.learning.population import Population, fit_population
from exec_monitor.models.learning.refitting import pause_by_growth
from exec_monitor.models.model import RateQuery
from exec_monitor.models.observation import ContextKey, Observation, call_key, feature_names

ROBOT_WINDOW = 5_000  # How many of the latest attempts are used, of all actions together.
_POOLED_FAILURES_WEIGHT = 3.0
_BURN_IN = 0.1
_STEP_PAUSE_QUANTILE = 0.1  # This quantile of the log's pauses is taken to separate a task's steps.
_MAX_ROBOT_OVERLAP = 1_000  # As MAX_OVERLAP, for the attempts of all actions.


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
        self._count = sum(history.attempts_of(()) for history in self.actions.values())
        self._prior_refit_at = self._bursts_refit_at = 0.0

    def learn(self, observation: Observation) -> None:
        """Learns the next attempt to end."""
        history, ending = self.actions[observation.action], observation.server_outcome
        has_features = bool(feature_names(observation.context_key))
        key = () if has_features else observation.context_key
        if ending and ending.is_decided and observation.duration is not None and not has_features:
            residuals = self._failure_residuals[history.follows_failure(observation)]
            if ending is Outcome.SUCCEEDED:
                residuals = self._success_residuals
            earlier = history.successes.log_seconds(key)[-MEDIAN_WINDOW:]
            residuals.learn(earlier, log_time(observation.duration))
        # An example holds only what was known as the attempt began, as a query does.
        own, _ = history.outcome_log(key).at_start_of(observation)
        robot, _ = self._robot_outcomes[observation.robot].at_start_of(observation)
        usual = self._usual_log_odds(history, self._prior) if has_features else 0.0
        base_rate = history.learn(observation, self._prior)
        if base_rate is None:
            return
        call = observation.action, key
        features = burst_features(base_rate, call, observation.start, own, robot)
        if has_features:
            chance = self._burst_model().adjusted(Rate(base_rate, 1.0), features).mean
            history.features.learn(observation, logit(chance) - usual)
        self._examples.append(BurstExample(features, base_rate, observation.succeeded))
        self._robot_outcomes[observation.robot].add(observation, base_rate, key)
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
            has_features = bool(feature_names(observation.context_key))
            usual = self._usual_log_odds(history, self._prior) if has_features else 0.0
            base_rate = history.learn(observation, self._prior)
            if base_rate is not None and has_features:
                history.features.learn(observation, logit(base_rate) - usual)
        return history

    def relearn_call(
        self, history: ActionHistory, call: ContextKey, observations: Sequence[Observation]
    ) -> None:
        """Gives a history the older attempts of one call."""
        history.relearn_call(call, observations, self._prior)

    def success_rate(self, history: ActionHistory, query: RateQuery) -> Rate:
        """Returns the chance of success, as if the task's earlier steps had just happened."""
        bursts, earlier, prior = self._burst_model(), query.earlier_steps, self._prior
        if query.prior:
            prior = Population(query.prior, volatility=prior.volatility)
        # An empty key uses them too. Bursts are learned from all actions, mostly from inner goals,
        # and the regression over features corrects their effect for this one.
        is_only_call = query.context_key and not feature_names(query.context_key)
        uses_features = bool(history.features and not is_only_call)
        key = () if uses_features else call_key(query.context_key)
        call = query.action, key
        usual = self._usual_log_odds(history, prior) if uses_features else 0.0
        prior, estimator = history.rates.prior(key, prior), history.rates.estimator(key)

        def adjusted(base: Rate, own: RecentOutcomes, robot: RecentOutcomes) -> Rate:
            rate = bursts.adjusted(base, burst_features(base.mean, call, now, own, robot))
            if not uses_features:
                return rate
            return history.features.adjusted(rate, query.context_key, logit(rate.mean) - usual)

        base = estimator.rate(prior)
        own = history.outcome_log(key).latest
        robot = self._robot_outcomes[
            self._last_robot if query.robot is None else query.robot
        ].latest
        now = query.time
        if robot.call:  # The log says nothing of pauses much shorter, or any longer, than its own.
            now = robot.end + min(max(now - robot.end, self._step_pause), self._longest_pause)
        last_step_end = now - max(min(earlier.pause, self._longest_pause), self._step_pause)
        # A success in the task ends any burst that came before, which would otherwise never fade.
        if earlier.has_succeeded:
            robot = RecentOutcomes().after(None, last_step_end, True, base.mean)
        for _ in range(0 if earlier.is_retry else earlier.failures):
            robot = robot.after(None, last_step_end, False, base.mean)
        first = adjusted(base, own, robot)
        if earlier.last_succeeded is None:
            return first

        # The task has made this call before, so a copy of the estimator learns those outcomes.
        succeeded, estimator = earlier.last_succeeded, estimator.copy()
        count = earlier.failures if earlier.is_retry else 1
        for _ in range(count):
            expected = estimator.learn(succeeded, prior)
            own = RecentOutcomes() if succeeded else own
            own = own.after(call, last_step_end, succeeded, expected)
            if earlier.is_retry:
                robot = robot.after(call, last_step_end, False, expected)
        rate = adjusted(base._replace(mean=estimator.rate(prior).mean), own, robot)
        # A task's steps share one draw of the rate, which already has the effect of Bayes's rule.
        # That effect is taken out here, so that it does not count twice.
        by_bayes = (first.mean * first.weight + count * succeeded) / (first.weight + count)
        mean = logistic(logit(rate.mean) + logit(first.mean) - logit(by_bayes))
        return rate._replace(mean=clip_chance(mean))

    def success_duration(
        self, history: ActionHistory, context_key: ContextKey
    ) -> Distribution | None:
        """Returns the seconds of a success, or None if none has been timed."""
        call = () if feature_names(context_key) else context_key
        chance = history.rates.rate(call, self._prior).mean
        return history.successes.predict(context_key, self._success_residuals, chance=chance)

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
        samples = history.failures[after_failure] or history.failures[not after_failure]
        own = samples.predict(context_key, self._success_residuals)
        if success is None:
            return own
        ratios = np.exp(self._failure_residuals[after_failure].overall())
        pooled = Distribution.of(success.quantiles([0.5])[0] * ratios)
        return pooled.mixed(_POOLED_FAILURES_WEIGHT, own, min(len(samples), 30))

    def _fit_prior(self) -> Population:
        return fit_population(history.rates.of_action.counts for history in self.actions.values())

    def _usual_log_odds(self, history: ActionHistory, prior: Population) -> float:
        """Returns the action's log odds, if its rate has never changed."""
        return logit(prior.posterior(*history.rates.of_action.counts[:2]).mean)

    def _burst_model(self) -> BurstModel:
        """Returns the model of bursts, fitted anew if that is due."""
        if self._count < self._bursts_refit_at:
            return self._bursts
        # The earliest base rates came from a prior that knew nothing, and their error is no burst.
        after_burn_in = math.ceil(self._count * (1 - _BURN_IN))
        self._bursts.fit(list(self._examples)[-after_burn_in:])
        self._step_pause = float(np.quantile(self._pauses or 0.0, _STEP_PAUSE_QUANTILE))
        self._bursts_refit_at = self._next_refit()
        return self._bursts

    def _next_refit(self) -> float:
        return self._count + max(pause_by_growth(self._count), 1)
