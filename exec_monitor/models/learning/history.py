"""Holds what has been learned about one action: its outcomes and durations, by call and feature."""

from collections import deque
from collections.abc import Sequence

from exec_monitor.experience import Outcome
from exec_monitor.models.learning.bursts import RecentOutcomeLog
from exec_monitor.models.learning.calls import MAX_CALLS, CallRates
from exec_monitor.models.learning.duration_log import DurationLog
from exec_monitor.models.learning.durations import DurationSample, log_time
from exec_monitor.models.learning.feature_effects import FeatureEffects
from exec_monitor.models.learning.population import Population
from exec_monitor.models.learning.rates import MAX_OVERLAP
from exec_monitor.models.observation import (
    ContextKey,
    Observation,
    call_key,
    feature_names,
)

ACTION_WINDOW = 400  # How many of an action's latest attempts are used.


class ActionHistory:
    """Holds what has been learned about one action."""

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        self.rates = CallRates(older_successes, older_attempts)
        self.decided: deque[Observation] = deque(maxlen=ACTION_WINDOW)
        self.successes = DurationLog(ACTION_WINDOW)
        # By whether the attempt before had failed. The first failure of a burst often takes long,
        # and the next ones almost no time.
        self.failures = {False: DurationLog(ACTION_WINDOW), True: DurationLog(ACTION_WINDOW)}
        self.features = FeatureEffects(ACTION_WINDOW)
        self.learned = 0  # How many attempts, with any outcome.
        self._outcomes = RecentOutcomeLog(MAX_OVERLAP)
        self._outcomes_by_call: dict[ContextKey, RecentOutcomeLog] = {}

    def outcome_log(self, call: ContextKey = ()) -> RecentOutcomeLog:
        """Returns the latest outcomes of a call or, for an empty key, those of the action."""
        if not call:
            return self._outcomes
        return self._outcomes_by_call.get(call) or RecentOutcomeLog(MAX_OVERLAP)

    def follows_failure(self, observation: Observation) -> bool:
        """Returns whether the action's last outcome was a failure when this attempt began."""
        return self._outcomes.at_start_of(observation)[0].failures > 0

    def learn(self, observation: Observation, prior: Population) -> float | None:
        """Learns an attempt. For a success or a failure, returns the base rate that it had."""
        self.learned += 1
        call, (log, sample) = call_key(observation.context_key), self._duration_of(observation)
        if sample:
            log.add(sample)
        if not observation.outcome.is_decided:
            return None
        overlap, own_overlap = (self.outcome_log(k).at_start_of(observation)[1] for k in ((), call))
        of_action, of_call = self.rates.learn(
            call, observation.succeeded, prior, (overlap, own_overlap)
        )
        self._outcomes.add(observation, of_action)
        self._add_outcome(call, observation, of_call)
        self.decided.append(observation)
        return of_action if feature_names(observation.context_key) else of_call

    def relearn_call(
        self, call: ContextKey, observations: Sequence[Observation], prior: Population
    ) -> None:
        """Replaces what is known of one call, if these attempts reach further back."""
        if sum(x.outcome.is_decided for x in observations) <= self.attempts_of(call):
            return
        for known in (self.rates.of_call, self.successes.by_call, self._outcomes_by_call):
            known.pop(call, None)
        for observation in observations:
            log, sample = self._duration_of(observation)
            if sample and log is self.successes:
                log.add_to_call(sample)
            if observation.outcome.is_decided:
                _, overlap = self.outcome_log(call).at_start_of(observation)
                expected = self.rates.learn_call(call, observation.succeeded, prior, overlap)
                self._add_outcome(call, observation, expected)

    def attempts_of(self, call: ContextKey) -> int:
        """Counts the call's successes and failures that have been learned."""
        return self.rates.estimator(call).counts.attempts

    def _duration_of(self, observation: Observation) -> tuple[DurationLog, DurationSample | None]:
        ending, log = observation.server_outcome, self.successes
        if observation.duration is None or not ending:
            return log, None
        if ending is Outcome.FAILED:
            log = self.failures[self.follows_failure(observation)]
        seconds, key = log_time(observation.duration), observation.context_key
        return log, DurationSample(seconds, key, observation.start, not ending.is_decided)

    def _add_outcome(self, call: ContextKey, observation: Observation, expected: float) -> None:
        if call:
            own = self._outcomes_by_call.pop(call, None) or RecentOutcomeLog(MAX_OVERLAP)
            own.add(observation, expected)
            self._outcomes_by_call[call] = own
        if len(self._outcomes_by_call) > MAX_CALLS:
            del self._outcomes_by_call[next(iter(self._outcomes_by_call))]
