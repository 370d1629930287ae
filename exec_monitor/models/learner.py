"""The default model: learns from attempts one at a time, and predicts the next."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from exec_monitor.experience import Outcome
from exec_monitor.models.bursts import (
    BurstFeatures,
    BurstModel,
    RecentOutcomeLog,
    RecentOutcomes,
    call_of,
    signs,
)
from exec_monitor.models.distribution import Distribution
from exec_monitor.models.durations import (
    RECENT,
    CommonShape,
    DurationSample,
    log_time,
    predict_duration,
)
from exec_monitor.models.observation import ContextKey, Observation
from exec_monitor.models.population import fit_population
from exec_monitor.models.rates import (
    MAX_OVERLAP,
    Population,
    Rate,
    RateRecord,
    logistic,
    logit,
    short_of_certain,
)
from exec_monitor.models.timeline import in_order_of_ending

ACTION_WINDOW = 400
COMMON_WINDOW = 5_000
MAX_STREAK = 3
_COMMON_FAILURES = 3.0
_BURN_IN = 0.1
_SHORT_PAUSES = 0.1  # The quantile of the log's pauses that is taken to part a task's steps.
_ROBOT_OVERLAP = 1_000  # As MAX_OVERLAP, for the attempts of all actions.


class EarlierSteps(NamedTuple):
    """What has happened in a task before a step. The default is its first step."""

    has_succeeded: bool = False  # Any step has.
    failures: int = 0  # In a row, just before; at most MAX_STREAK.
    is_retry: bool = False  # The last of those was of this same call.
    last_worked: bool | None = None  # How this call went when the task last made it.


class ActionHistory:
    """What is kept about one action."""

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        self.rates = RateRecord(older_successes, older_attempts)
        self.runs = RecentOutcomeLog(MAX_OVERLAP)
        self._call_runs: dict[ContextKey, RecentOutcomeLog] = {}
        self.decided: deque[Observation] = deque(maxlen=ACTION_WINDOW)
        self._timings: dict[object, deque[tuple[float, DurationSample]]] = defaultdict(
            lambda: deque(maxlen=ACTION_WINDOW)
        )

    def runs_of(self, traits: ContextKey) -> RecentOutcomeLog:
        """The latest attempts with these traits; with none, those of the action."""
        return self._call_runs.get(traits, RecentOutcomeLog(MAX_OVERLAP)) if traits else self.runs

    def follows_failure(self, seen: Observation) -> bool:
        """Whether the action's last outcome was a failure when this attempt began."""
        return self.runs.at_start_of(seen)[0].failures > 0

    def success_timings(self) -> list[DurationSample]:
        """Oldest first, with the attempts that were cut off among them."""
        both = [*self._timings[Outcome.SUCCEEDED], *self._timings[Outcome.LOST]]
        return [timing for _, timing in sorted(both, key=lambda entry: entry[0])]

    def failure_timings(self, *, after_failure: bool) -> list[DurationSample]:
        """Kept apart: the first failure of a burst often takes long, and the next ones no time."""
        return [timing for _, timing in self._timings[Outcome.FAILED, after_failure]]

    def recent_logs(self, traits: ContextKey) -> list[float]:
        """The log seconds of the latest successes with these traits."""
        logs = []
        for _, timing in reversed(self._timings[Outcome.SUCCEEDED]):
            if timing.traits == traits:
                logs.append(timing.log_seconds)
                if len(logs) == RECENT:
                    break
        return logs

    def learn(self, seen: Observation, prior: Population) -> float | None:
        """Takes an attempt. For a decided one, returns the rate that it was expected to have."""
        if seen.duration is not None and seen.reported:
            timing = DurationSample(
                log_time(seen.duration), seen.traits, not seen.reported.is_decided
            )
            kind: object = Outcome.LOST if timing.is_cut_off else seen.reported
            if kind is Outcome.FAILED:
                kind = kind, self.follows_failure(seen)
            self._timings[kind].append((seen.start, timing))
        if not seen.outcome.is_decided:
            return None
        succeeded = seen.outcome is Outcome.SUCCEEDED
        _, overlap = self.runs.at_start_of(seen)
        expected = self.rates.learn(seen.traits, succeeded, prior, overlap)
        self.runs.add(seen, expected)
        if seen.traits:
            own = self._call_runs.pop(seen.traits, RecentOutcomeLog(MAX_OVERLAP))
            own.add(seen, expected)
            self._call_runs[seen.traits] = own
        if len(self._call_runs) > ACTION_WINDOW:
            del self._call_runs[next(iter(self._call_runs))]
        self.decided.append(seen)
        return expected


class Learner:
    """Everything that is learned across a robot's actions, and each action's history."""

    def __init__(self, older: Mapping[str, tuple[int, int]] | None = None) -> None:
        """`older` has each action's successes and attempts before those that will be learned."""
        self.actions: dict[str, ActionHistory] = defaultdict(ActionHistory)
        self.actions |= {name: ActionHistory(*counts) for name, counts in (older or {}).items()}
        self._prior = fit_population(history.rates for history in self.actions.values())
        self._shape = CommonShape()
        self._failure_shapes = {False: CommonShape(), True: CommonShape()}
        self._bursts = BurstModel()
        self._examples: deque[tuple[BurstFeatures, float, bool]] = deque(maxlen=COMMON_WINDOW)
        self._robots: dict[str, RecentOutcomeLog] = defaultdict(
            lambda: RecentOutcomeLog(_ROBOT_OVERLAP)
        )
        self._last_robot = ""
        self._pauses: deque[float] = deque(maxlen=COMMON_WINDOW)
        self._short_pause = self._longest_pause = 0.0
        self._learned = sum(history.rates.attempts for history in self.actions.values())
        self._prior_due = 0.0
        self._fit_due = 0.0

    def learn(self, seen: Observation) -> None:
        """Takes the next attempt to end."""
        history = self.actions[seen.action]
        succeeded = seen.outcome is Outcome.SUCCEEDED
        if seen.reported and seen.reported.is_decided and seen.duration is not None:
            shape = self._failure_shapes[history.follows_failure(seen)]
            if seen.reported is Outcome.SUCCEEDED:
                shape = self._shape
            log_seconds = log_time(seen.duration)
            shape.learn(history.recent_logs(seen.traits), log_seconds)
        # An example holds only what was known as the attempt began, as a question does.
        own, _ = history.runs_of(seen.traits).at_start_of(seen)
        robot, _ = self._robots[seen.robot].at_start_of(seen)
        expected = history.learn(seen, self._prior)
        if expected is None:
            return
        call = call_of(seen)
        self._examples.append((signs(expected, call, seen.start, own, robot), expected, succeeded))
        self._robots[seen.robot].add(seen, expected)
        self._last_robot = seen.robot
        if robot.call:
            self._pauses.append(seen.start - robot.end)
            self._longest_pause = max(self._longest_pause, self._pauses[-1])
        self._learned += 1
        if self._learned >= self._prior_due:
            self._prior = fit_population(history.rates for history in self.actions.values())
            self._prior_due = self._next_refit()

    def taught(self, history: ActionHistory, seen: Iterable[Observation]) -> ActionHistory:
        """Fills a history of one action, without counting it in what all actions share."""
        for observation in in_order_of_ending(seen):
            history.learn(observation, self._prior)
        return history

    def rate(
        self,
        action: str,
        traits: ContextKey,
        now: float,
        situation: EarlierSteps = EarlierSteps(),  # noqa: B008 (immutable)
        *,
        prior: Rate | None = None,
        robot: str | None = None,
        history: ActionHistory | None = None,
    ) -> Rate:
        """The chance that the action succeeds now. `prior` is what the user has stated."""
        if self._learned >= self._fit_due:
            # The earliest rates came from a prior that knew nothing, and their error is no burst.
            settled = math.ceil(self._learned * (1 - _BURN_IN))
            self._bursts.fit(list(self._examples)[-settled:])
            self._short_pause = float(np.quantile(self._pauses or 0.0, _SHORT_PAUSES))
            self._fit_due = self._next_refit()
        history, call = history or self.actions[action], (action, traits)
        common = self._prior
        if prior:
            common = Population(prior, restlessness=common.restlessness)
        base = history.rates.rate(traits, common)
        own = history.runs_of(traits).latest
        recent = self._robots[self._last_robot if robot is None else robot].latest
        # The log says nothing of pauses much shorter or any longer than its own.
        if recent.call:
            now = recent.end + min(max(now - recent.end, self._short_pause), self._longest_pause)
        just_now = now - self._short_pause
        # A success in the task ends any burst that came before, which would otherwise never fade.
        if situation.has_succeeded:
            recent = RecentOutcomes().after(None, just_now, True, base.mean)
        for _ in range(0 if situation.is_retry else situation.failures):
            recent = recent.after(None, just_now, False, base.mean)
        first = self._bursts.shifted(base, signs(base.mean, call, now, own, recent))
        if situation.last_worked is None:
            return first

        worked, record = situation.last_worked, history.rates.copy_for(traits)
        count = situation.failures if situation.is_retry else 1
        for _ in range(count):
            expected = record.learn(traits, worked, common)
            own = (RecentOutcomes() if worked else own).after(call, just_now, worked, expected)
            recent = recent.after(call, just_now, False, expected) if situation.is_retry else recent
        then = base._replace(mean=record.rate(traits, common).mean)
        rate = self._bursts.shifted(then, signs(then.mean, call, now, own, recent))
        # A task's steps share one draw of the rate, which already does what Bayes's rule would.
        by_bayes = (first.mean * first.weight + count * worked) / (first.weight + count)
        mean = logistic(logit(rate.mean) + logit(first.mean) - logit(by_bayes))
        return rate._replace(mean=short_of_certain(mean))

    def duration(self, history: ActionHistory, traits: ContextKey) -> Distribution | None:
        """The seconds of a success, or None if none has been timed."""
        chance = history.rates.rate(traits, self._prior).mean
        return predict_duration(history.success_timings(), traits, self._shape, chance=chance)

    def failure_duration(
        self,
        history: ActionHistory,
        traits: ContextKey,
        last_worked: bool | None,
        success: Distribution | None,
    ) -> Distribution | None:
        """The action's own failures, and a few like other actions' in proportion to `success`."""
        has_failed = history.runs.latest.failures > 0
        after_failure = has_failed if last_worked is None else not last_worked
        timings = history.failure_timings(after_failure=after_failure)
        timings = timings or history.failure_timings(after_failure=not after_failure)
        own = predict_duration(timings, traits, self._shape)
        if success is None:
            return own
        usual = success.quantiles([0.5])[0] * np.exp(self._failure_shapes[after_failure].overall())
        return Distribution.of(usual).mixed(_COMMON_FAILURES, own, min(len(timings), 30))

    def _next_refit(self) -> float:
        return self._learned + min(max(self._learned / 20, 1), 250)
