"""Classifies one running attempt as the sensor's samples arrive."""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from exec_monitor.common.wording import percent, span
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.channels import why_not_live
from exec_monitor.preemption.features import EXTRACTORS
from exec_monitor.preemption.holding import silence_limit
from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.policy import AbortDecision
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.signals import WRENCH, Samples, Signal

MAX_SAMPLES = 1_000_000
MAX_VALUES = 20_000_000
_MAX_JUMP_BACK_SECONDS = 0.25
_MAX_FEED_DELAY_SECONDS = 0.15
_RATE_TOLERANCE = 1.25
_MIN_SAMPLES_FOR_RATE = 50


class Classification(NamedTuple):
    """The classifier's present view of an attempt.

    If it cannot give a probability, `problem` says why. `should_abort` never turns false again.
    """

    failure_probability: float | None
    should_abort: bool
    problem: str


class OnlineClassifier:
    """Collects the signal of one running attempt, and runs the model and its rule on it.

    The arguments `began`, `arrivals`, `now` and `ended` are all on one wall clock. The signal is
    timed by the sensor's own stamps. With no model, the signal is only collected.
    """

    def __init__(self, model: PreemptionModel | None, began: float, period: float) -> None:
        """`period` is the sensor's usual number of seconds between samples."""
        self.model = model
        self.decision = AbortDecision()
        self.abort_reason = ""
        self.stamp = 0  # Of the latest sample that was classified, in nanoseconds.
        self.frame = ""
        self._classifier = model.description.classifier if model else None
        self._resampled = ResampledSignal(self._classifier.grid) if self._classifier else None
        self._began = began
        self._periods = self._classifier.grid.periods if self._classifier else ()
        self._why_not_live = (
            why_not_live(self._classifier.grid.channels) if self._classifier else ""
        )
        self._silence_seconds = silence_limit(min(self._periods, default=period))
        self._has_stamps = True
        self._first_stamp: int | None = None
        self._first_arrival = began
        self._last_arrival = began  # Of a sample that moved the signal's time forward.
        self._chunks: list[tuple[Floats, Signal]] = []  # The samples, with their arrivals.
        self._channels: dict[str, None] = {}  # Of all chunks, in order.
        self._sample_count, self._signal_seconds = 0, 0.0
        self._next_prediction_seconds = 0.0
        self._probability: float | None = None
        self._missing_channels: list[str] = []
        self._signal_fault = ""  # Once set, the rest of the attempt is ignored.

    @property
    def has_contact(self) -> bool:
        """Whether first contact has been found."""
        return self._resampled is not None and self._resampled.contact is not None

    @property
    def next_prediction_time(self) -> float:
        """When the sample for the next prediction should arrive. In the past if that is unknown."""
        if self.model is None or self._signal_fault:
            return math.inf
        if self._first_stamp is None or self._signal_seconds <= 0:
            return self._began
        # In a fast simulation, a second of signal arrives in less than a second.
        pace = min((self._last_arrival - self._first_arrival) / self._signal_seconds, 1.0)
        return self._last_arrival + (self._next_prediction_seconds - self._signal_seconds) * pace

    def can_wait(self, stamp: int, now: float) -> bool:
        """Returns whether the samples up to this stamp can be fed later, which saves CPU time."""
        if self._first_stamp is None or now > self._last_arrival + _MAX_FEED_DELAY_SECONDS:
            return False
        if self._resampled is None:
            return True
        seconds = (stamp - self._first_stamp) / 1e9
        return self._has_stamps and seconds < self._next_prediction_seconds

    def feed(self, samples: Samples, arrivals: Floats) -> bool:
        """Adds the samples since the last call. Returns whether they gave a new prediction."""
        if self._signal_fault or not len(arrivals):
            return False
        times = self._signal_times(samples, arrivals)
        self._signal_fault = self._find_fault(samples, times, arrivals)
        if self._signal_fault:
            return False
        self._chunks.append((arrivals, chunk := Signal(times, samples.values, samples.channels)))
        self._channels |= dict.fromkeys(samples.channels)
        self.frame = samples.frame
        if times[-1] > self._signal_seconds:
            self._last_arrival = float(arrivals[-1])
        self._sample_count += len(times)
        self._signal_seconds = float(times[-1])
        if self._classifier is None or self._resampled is None or self._model_mismatch():
            return False
        channels, old_length = self._resampled.grid.channels, len(self._resampled)
        held = self._resampled.extend(times, values := chunk.columns(channels)).held
        is_missing = held.is_missing if held else ~np.isfinite(values[-1])
        self._missing_channels = list(compress(channels, is_missing.tolist()))
        self._next_prediction_seconds = EXTRACTORS[self._classifier.kind].next_time(self._resampled)
        return self._predict(self._resampled, old_length)

    def classify(self, elapsed: float, now: float) -> Classification:
        """Returns the present classification. A time limit applies to `elapsed`, in ROS time."""
        limit = self.model.description.rule.time_limit if self.model else None
        if limit and elapsed > limit and not self.abort_reason:
            self.decision = AbortDecision(elapsed)
            self.abort_reason = f"It has run for {span(elapsed)}, past the limit of {span(limit)}."
        problem = self._problem(now)
        probability = None if problem else self._probability
        return Classification(probability, bool(self.abort_reason), problem)

    def warnings(self) -> list[str]:
        """Returns what is wrong with the sensor, and how it differs from the one in training."""
        warnings = [self._signal_fault, self._model_mismatch(), self._missing_values()]
        if not self._has_stamps:
            warnings.append("The sensor's stamps are zero, so times of arrival are used.")
        return list(filter(None, [*warnings, *self._rate_warnings()]))

    def signal(self, ended: float) -> Signal:
        """Returns the samples that arrived until `ended`, or none if they would spoil training."""
        chunks = [] if self._signal_fault else self._chunks
        channels = tuple(self._channels) or WRENCH
        parts = [np.column_stack([at, each.times, each.columns(channels)]) for at, each in chunks]
        rows = np.vstack([np.zeros((0, 2 + len(channels))), *parts])
        rows = rows[rows[:, 0] <= ended]
        return Signal(np.maximum.accumulate(rows[:, 1]), rows[:, 2:], channels, self.frame)

    @property
    def _source(self) -> str:
        if not (self._classifier and self._periods):
            return "The sensor"
        return f"The source of {', '.join(self._classifier.grid.channels)}"

    def _rate_warnings(self) -> Iterator[str]:
        if not (self._classifier and self._resampled is not None and self._signal_seconds > 0):
            return
        rates = [("The sensor's rate", self._sample_count, self._classifier.rate)]
        if held := self._resampled.held:
            channels = zip(self._classifier.grid.channels, held.counts, self._periods, strict=True)
            rates = [(f"The rate of {name}", n, 1 / period) for name, n, period in channels]
        for subject, count, trained in rates:
            ratio = (count - 1) / self._signal_seconds / trained
            if count >= _MIN_SAMPLES_FOR_RATE and not 1 / _RATE_TOLERANCE < ratio < _RATE_TOLERANCE:
                yield (
                    f"{subject} is {'above' if ratio > 1 else 'below'} the {trained:.0f} Hz that "
                    "the model was trained at. Train it again."
                )
                return  # The other channels of its topic would say the same.

    def _predict(self, resampled: ResampledSignal, since: int) -> bool:
        """Runs the model and the rule on the new steps. Returns whether there was a prediction."""
        assert self.model
        assert self._first_stamp is not None
        curve, rule = self.model.predict(resampled, since), self.model.description.rule
        if not len(curve.times):
            if len(resampled) > since and not resampled.is_valid[since:].all():
                self._probability = None  # The last prediction is from before a gap.
            return False
        index = len(curve.times) - 1
        if not rule.is_final(self.decision):
            self.decision = rule.decide(curve)
            if (abort_time := self.decision.abort_time) < math.inf:
                index = int(np.searchsorted(curve.times, abort_time))
                self.abort_reason = (
                    f"After {span(abort_time)} the chance of failure is "
                    f"{percent(curve.probabilities[index])}, so a fresh attempt should succeed "
                    "sooner."
                )
        self._probability = float(curve.probabilities[index])
        self.stamp = self._first_stamp + round(curve.times[index] * 1e9)
        return True

    def _signal_times(self, samples: Samples, arrivals: Floats) -> Floats:
        """Returns the samples' times, in seconds from the attempt's first sample."""
        if self._first_stamp is None:
            self._first_stamp, self._first_arrival = int(samples.stamps[0]), float(arrivals[0])
            self._has_stamps = bool(self._first_stamp)
        if self._has_stamps:
            return (samples.stamps - self._first_stamp) / 1e9
        return arrivals - self._first_arrival

    def _find_fault(self, samples: Samples, times: Floats, arrivals: Floats) -> str:
        """Returns why the rest of this attempt's signal cannot be used, or an empty string."""
        if not self._sample_count and arrivals[0] - self._began > self._silence_seconds:
            return f"{self._source} was silent when the attempt began."
        if (np.diff(times, prepend=self._signal_seconds) < -_MAX_JUMP_BACK_SECONDS).any():
            return "The sensor's stamps jumped back during the attempt."
        if self._sample_count and samples.frame != self.frame:
            return "The sensor's frame changed during the attempt."
        if self._sample_count > (
            most := min(MAX_SAMPLES, MAX_VALUES // (len(self._channels) or 1))
        ):
            return f"The attempt has over {most:,} samples."
        return ""

    def _model_mismatch(self) -> str:
        """Returns why the model cannot read this sensor, or an empty string."""
        trained = self._classifier
        if trained is None:
            return ""
        if self._why_not_live or self._periods:
            return self._why_not_live
        if trained.frame and self._sample_count and trained.frame != self.frame:
            return (
                f"The sensor's frame is {self.frame!r}, and the model was trained in "
                f"{trained.frame!r}. Train it again."
            )
        return ""

    def _missing_values(self) -> str:
        missing = self._missing_channels
        if missing and self._periods:
            return f"Missing, silent or NaN: {', '.join(missing)}."
        return f"The sensor gives no {', '.join(missing)}." if missing else ""

    def _problem(self, now: float) -> str:
        """Returns why the attempt cannot be classified now, or an empty string."""
        if self.model is None:
            return "There is no model."
        if self._resampled is None:
            return "" if self.model.description.rule.time_limit else "The model never aborts."
        if problem := self._signal_fault or self._model_mismatch():
            return problem
        if now - self._last_arrival > self._silence_seconds:
            return f"{self._source} is silent, or its stamps stand still."
        if problem := self._missing_values():
            return problem
        if len(self._resampled) >= self._resampled.grid.horizon:
            return "The attempt has run longer than any that the model was trained on."
        return "It is too early to tell." if self._probability is None else ""
