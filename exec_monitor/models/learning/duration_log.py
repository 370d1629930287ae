"""Keeps the durations of one kind of ending of an action, and says what each key should take."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from functools import partial
from statistics import median

import numpy as np

from exec_monitor.models.distribution import Distribution, Floats
from exec_monitor.models.learning import durations
from exec_monitor.models.learning.calls import FITTED_CALLS, MAX_CALLS
from exec_monitor.models.learning.durations import DurationSample, PooledResiduals, Shift
from exec_monitor.models.learning.gaussian_process import Estimate, GaussianProcess, Values
from exec_monitor.models.learning.refitting import Refitted, pause_by_cost, pause_by_growth
from exec_monitor.models.observation import ContextKey, call_key, feature_names, only_entries

CALL_WINDOW = 100
_FITTED_ATTEMPTS = 200
_SAMPLES_FOR_OWN_MEDIAN = 3
_WITHIN_CALL_VARIANCE = 0.02  # Roughly, that of one call's log seconds.
_MIN_VARIANCE = 1e-5
_MAX_OVER_LONGEST = 2.0
_ORDINARY_DEVIATIONS = 2.0

_Names = tuple[str, ...]


class DurationLog:
    """Holds an action's latest durations, and each call's, and predicts the next.

    A call with durations of its own is predicted from those. For a new call, and for an attempt
    with features, a Gaussian process over the keys says where the durations lie.
    """

    def __init__(self, window: int) -> None:
        self.by_call: dict[ContextKey, deque[DurationSample]] = {}
        # Kept apart, so that many censored attempts do not push out the others.
        self._complete: deque[DurationSample] = deque(maxlen=window)
        self._censored: deque[DurationSample] = deque(maxlen=window)
        self._count = 0
        self._medians: dict[ContextKey, float] = {}
        self._regressions: Refitted[tuple[float, GaussianProcess]] = Refitted()
        self._shift: Refitted[Shift | None] = Refitted()

    def __len__(self) -> int:
        return len(self._complete)

    def add(self, sample: DurationSample) -> None:
        """Adds the next duration."""
        (self._censored if sample.is_censored else self._complete).append(sample)
        self._count += not sample.is_censored
        self.add_to_call(sample)

    def add_to_call(self, sample: DurationSample) -> None:
        """Adds a duration to its call alone."""
        call = call_key(sample.context_key)
        self.by_call[call] = own = self.by_call.pop(call, None) or deque(maxlen=CALL_WINDOW)
        own.append(sample)
        self._medians.pop(call, None)
        if len(self.by_call) > MAX_CALLS:
            oldest = next(iter(self.by_call))
            del self.by_call[oldest]
            self._medians.pop(oldest, None)

    def log_seconds(self, call: ContextKey) -> list[float]:
        """Returns those of the call's latest attempts that ran to their end, oldest first."""
        return [each.log_seconds for each in self.by_call.get(call, ()) if not each.is_censored]

    def shift(self) -> Shift | None:
        """Returns the latest change of the durations that their keys do not explain."""

        def find() -> Shift | None:
            samples = list(self._complete)
            return durations.find_shift(samples, self._residuals(samples))

        return self._shift.get(self._count, 1, find)

    def predict(
        self, key: ContextKey, pooled: PooledResiduals, *, chance: float = 1.0
    ) -> Distribution | None:
        """Returns the next attempt's seconds, or None if no attempt was timed to its end.

        `chance` is how likely a censored attempt was to have the same ending as the others.
        """
        if not self._complete:
            return None
        call, shift = call_key(key), self.shift()
        samples = sorted([*self._complete, *self._censored], key=lambda sample: sample.start)
        if feature_names(key) and any(feature_names(x.context_key) for x in self._complete):
            samples = [each for each in samples if feature_names(each.context_key)]
            return self._from_features(key, samples, shift, chance)
        if call and self.log_seconds(call):
            samples = sorted(self.by_call[call], key=lambda sample: sample.start)
            complete = [each for each in samples if not each.is_censored]
            shift = durations.find_shift(complete, _logs(complete)) or shift
        elif call and self.by_call.keys() - {(), call}:
            estimate = self._of_call(call)
            middle = estimate.mean + (shift.residual if shift else 0.0)
            return self._capped(durations.around(middle, estimate.variance, pooled), middle)
        tails = pooled.for_sample_size(len(samples))
        return durations.from_samples(samples, _logs(samples), shift, tails, chance)

    def _from_features(
        self, key: ContextKey, samples: list[DurationSample], shift: Shift | None, chance: float
    ) -> Distribution:
        """Moves each duration from what its own key should take to what this key should."""
        names = tuple(name for name, _ in key)
        target = self._of_attempt(key, names)
        estimates = [self._of_attempt(each.context_key, names, each) for each in samples]
        means, variances, _ = np.array(estimates).T
        # A key that is less well known than theirs gets wider errors.
        scales = np.sqrt(target.variance / variances)
        residuals = _logs(samples) - means
        level = 0.0
        if shift:
            residuals += shift.amount * shift.is_after(samples) - shift.residual
            level, shift = shift.residual, shift._replace(amount=0.0)
        # What lies beyond the ordinary error is a mishap, which is no larger for an unknown key.
        limits = _ORDINARY_DEVIATIONS * np.sqrt(variances)
        ordinary = np.clip(residuals, -limits, limits)
        logs = target.mean + level + residuals + ordinary * (scales - 1)
        tails = durations.heavy_tails(target.variance)
        seconds = durations.from_samples(samples, logs, shift, tails, chance)
        return self._capped(seconds, target.mean + level)

    def _capped(self, seconds: Distribution, middle: float) -> Distribution:
        """Cuts off a tail that is far beyond both the expected duration and all that were seen.

        Failures may take milliseconds or minutes, and such a spread in log seconds reaches hours.
        """
        longest = max(middle, *(x.log_seconds for x in (*self._complete, *self._censored)))
        limit = _MAX_OVER_LONGEST * math.exp(min(longest, durations.MAX_LOG_SECONDS))
        return Distribution(np.minimum(seconds.seconds, limit), seconds.weights)

    def _residuals(self, samples: Sequence[DurationSample]) -> Floats:
        """Returns how much longer each took, in log seconds, than its key should take."""
        names = tuple({name for sample in samples for name, _ in sample.context_key})

        def expected(sample: DurationSample) -> float:
            key = sample.context_key
            if feature_names(key):
                return self._of_attempt(key, names, sample).mean
            own = len(self.by_call.get(key, ()))
            if key in self.by_call and (own >= _SAMPLES_FOR_OWN_MEDIAN or len(self.by_call) == 1):
                return self._median(key)
            return self._of_call(key).mean

        return np.array([sample.log_seconds - expected(sample) for sample in samples])

    def _median(self, call: ContextKey) -> float:
        if call not in self._medians:
            self._medians[call] = median(self.log_seconds(call) or [self._complete[-1].log_seconds])
        return self._medians[call]

    def _of_call(self, call: ContextKey) -> Estimate:
        def fit() -> tuple[float, GaussianProcess]:
            counts = {call: len(self.log_seconds(call)) for call in self.by_call}
            calls = [call for call, count in counts.items() if count][-FITTED_CALLS:] or [()]
            values = np.array([self._median(call) for call in calls])
            errors = _WITHIN_CALL_VARIANCE / np.array([counts.get(call) or 1 for call in calls])
            return _fitted({call: call for call in calls}, values, errors)

        offset, regression = self._regressions.get(self._count, pause_by_growth(self._count), fit)
        return _moved(regression.at(call), offset)

    def _of_attempt(self, key: ContextKey, names: _Names, point: Hashable = None) -> Estimate:
        """Predicts from only these entries of the keys, since a question may not know them all."""
        pause = pause_by_cost(min(len(self), _FITTED_ATTEMPTS))
        fit = partial(self._fit_attempts, names)
        offset, regression = self._regressions.get(self._count, pause, fit, frozenset(names))
        return _moved(regression.at(only_entries(key, names), point), offset)

    def _fit_attempts(self, names: _Names) -> tuple[float, GaussianProcess]:
        with_features = (each for each in self._complete if feature_names(each.context_key))
        samples = list(dict.fromkeys(with_features))[-_FITTED_ATTEMPTS:]
        keys: dict[Hashable, ContextKey] = {x: only_entries(x.context_key, names) for x in samples}
        return _fitted(keys, _logs(samples), np.full(len(samples), _MIN_VARIANCE))


def _fitted(
    keys: dict[Hashable, ContextKey], values: Floats, errors: Floats
) -> tuple[float, GaussianProcess]:
    offset = float(np.median(values))
    return offset, GaussianProcess(keys, Values(values - offset, errors))


def _moved(estimate: Estimate, offset: float) -> Estimate:
    return Estimate(estimate.mean + offset, estimate.variance, estimate.own_variance)


def _logs(samples: Sequence[DurationSample]) -> Floats:
    return np.array([sample.log_seconds for sample in samples])
