"""Resamples a signal onto an even time grid, removes the sensor's offset, and finds first contact.

Training, replay and the live node share this code. No step depends on a later sample, or on how
the samples were split between calls, so a classifier sees the same values in all three.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from exec_monitor.common.model_files import Stored
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.channels import is_topic_channel
from exec_monitor.preemption.holding import HeldValues
from exec_monitor.preemption.signals import Signal

Positive = Annotated[float, Field(gt=0)]
Steps = NDArray[np.intp]

PAPER_PERIOD = 0.02  # Watson and Correll sample at 50 Hz.
MAX_STEPS = 200_000
# `choose_grid` gives a typical attempt this many steps, if the sensor is fast enough.
_FEWEST_STEPS, _MOST_STEPS = 250, 2_000
_PREDICTIONS_PER_ATTEMPT, _MAX_STRIDE = 150, 5
_MAX_REST_STEPS = 10
_MIN_GAP_SECONDS = 0.25
# A channel shows contact above both this multiple of its noise and this share of its peak.
_NOISE_FACTOR, _SHARE_OF_PEAK = 6.0, 0.05


class ResamplingGrid(Stored):
    """The settings with which a model's signals are resampled and classified."""

    channels: tuple[str, ...] = Field(min_length=1)
    period: Positive  # Seconds per step.
    max_gap: Positive  # A longer pause between samples is a gap, which is never classified.
    rest_steps: int = Field(ge=1)  # The sensor's offset is the median of this many first steps.
    contact_levels: tuple[Positive, ...]  # For each channel, the load that shows contact.
    contact_steps: int = Field(ge=1)  # Contact needs that load for this many steps in a row.
    latest_contact: int = Field(ge=0)  # Without contact, classification starts at this step.
    stride: int = Field(ge=1)  # Steps between two predictions.
    horizon: int = Field(ge=1, le=MAX_STEPS)  # Classification ends at this step.
    # For each channel, the seconds between its samples. Empty if every sample has all channels.
    periods: tuple[Positive, ...] = ()

    @model_validator(mode="after")
    def _has_a_level_for_each_channel(self) -> "ResamplingGrid":
        if len(self.contact_levels) != len(self.channels):
            raise ValueError("each channel needs one contact level")
        if self.periods and len(self.periods) != len(self.channels):
            raise ValueError("each channel needs one period")
        return self

    @model_serializer(mode="wrap")
    def _without_empty_periods(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # A model's id is a hash of its JSON, and must not change for models that are stored.
        fields: dict[str, Any] = serialize(self)
        if not self.periods:
            fields.pop("periods", None)
        return fields


class ResampledSignal:
    """One attempt's signal on a grid, which grows as samples arrive.

    A step holds the mean of its samples. A step with no sample repeats the one before. A step is
    complete once a later sample has arrived. The length is 0 until the offset is known.
    """

    def __init__(self, grid: ResamplingGrid) -> None:
        self.grid = grid
        self.values = np.zeros((0, len(grid.channels)))
        self.times = np.zeros(0)  # The time of the sample that completed each step.
        self.is_valid = np.zeros(0, dtype=bool)  # False for the steps of a gap in the data.
        self.contact: int | None = None  # The step at which contact was found.
        self.held = HeldValues(grid.periods) if grid.periods else None
        self._offset: Floats | None = None
        self._pending_times, self._pending_values = self.times, self.values

    def __len__(self) -> int:
        return 0 if self._offset is None else len(self.values)

    def extend(self, times: Floats, values: Floats) -> "ResampledSignal":
        """Adds samples, and returns itself. A sample with a missing value is ignored."""
        grid, old_length = self.grid, len(self.values)
        if self.held:
            times, values = self.held.fill(times, values)
        is_finite = np.isfinite(values).all(axis=1)
        if old_length >= grid.horizon or not is_finite.any():
            return self
        times = np.maximum.accumulate(np.concatenate([self._pending_times, times[is_finite]]))
        values = np.concatenate([self._pending_values, values[is_finite]])
        # The small addition keeps a stamp that is a whole number of periods out of the step before.
        steps = np.clip(times / grid.period + 1e-4, 0, grid.horizon).astype(np.intp)
        complete = int(np.searchsorted(steps, steps[-1]))
        self._pending_times, self._pending_values = times[complete:], values[complete:]
        if complete:
            self._append(np.arange(old_length, steps[-1]), steps, times, values[:complete])
        return self

    def _append(self, new_steps: Steps, sample_steps: Steps, times: Floats, values: Floats) -> None:
        filled, firsts, counts = np.unique(
            sample_steps[: len(values)], return_index=True, return_counts=True
        )
        means = np.add.reduceat(values, firsts) / counts[:, None]
        last_filled = np.searchsorted(filled, new_steps, "right") - 1
        next_sample = np.searchsorted(sample_steps, new_steps, "right")
        pauses = times[next_sample] - times[next_sample - 1]
        is_valid = (last_filled >= 0) & (pauses <= self.grid.max_gap)
        if self.held:
            is_valid &= times[next_sample] >= self.held.complete_from
        means = means[np.maximum(last_filled, 0)]
        searched = len(self)
        self.times = np.concatenate([self.times, times[next_sample]])
        self.is_valid = np.concatenate([self.is_valid, is_valid])
        if self._offset is not None:
            means -= self._offset
        self.values = np.concatenate([self.values, means])
        if self._offset is None and len(self.values) >= self.grid.rest_steps:
            self._offset = np.median(self.values[: self.grid.rest_steps], axis=0)
            self.values -= self._offset
        if self._offset is not None and self.contact is None:
            self._find_contact(searched)

    def _find_contact(self, searched: int) -> None:
        needed = self.grid.contact_steps
        first = max(searched - needed, self.grid.rest_steps)
        is_loaded = (np.abs(self.values[first:]) / self.grid.contact_levels).max(axis=1) > 1
        if len(is_loaded) >= needed:
            runs = np.flatnonzero(np.convolve(is_loaded, np.ones(needed), "valid") == needed)
            self.contact = first + int(runs[0]) + needed - 1 if len(runs) else None


def resample(signal: Signal, grid: ResamplingGrid) -> ResampledSignal:
    """Resamples a whole signal."""
    return ResampledSignal(grid).extend(signal.times, signal.columns(grid.channels))


def _channel_periods(signals: Sequence[Signal], channels: Sequence[str]) -> tuple[float, ...]:
    """Returns each channel's usual seconds between samples."""

    def period(signal: Signal, name: str) -> float:
        times = signal.times[~np.isnan(signal.columns([name])[:, 0])]
        span = float(np.ptp(times)) if len(times) else 0.0
        return span / (len(times) - 1) if span else signal.duration

    return tuple(float(np.median([period(each, name) for each in signals])) for name in channels)


def choose_grid(
    signals: Sequence[Signal], channels: Sequence[str], period: float | None
) -> ResamplingGrid:
    """Chooses a grid that suits these signals, without looking at their outcomes.

    With no `period` it keeps the paper's 50 Hz, unless attempts are very short or very long, or the
    sensor is slower.
    """
    duration = float(np.median([signal.duration for signal in signals]))
    periods = _channel_periods(signals, channels) if any(map(is_topic_channel, channels)) else ()
    sensor_period = min(periods, default=1 / float(np.median([each.rate for each in signals])))
    period = period or max(
        sensor_period, min(PAPER_PERIOD, duration / _FEWEST_STEPS), duration / _MOST_STEPS
    )
    steps = duration / period
    grid = ResamplingGrid(
        channels=tuple(channels),
        period=period,
        max_gap=max(_MIN_GAP_SECONDS, 5 * sensor_period),
        rest_steps=int(np.clip(steps / 25, 1, _MAX_REST_STEPS)),
        contact_levels=(1.0,) * len(channels),
        contact_steps=3 if steps >= _FEWEST_STEPS / 2 else 1,
        latest_contact=0,
        stride=min(math.ceil(steps / _PREDICTIONS_PER_ATTEMPT), _MAX_STRIDE),
        horizon=min(math.ceil(max(signal.duration for signal in signals) / period) + 1, MAX_STEPS),
        periods=periods,
    )
    values = [each.values for signal in signals if len(each := resample(signal, grid))]
    if not values:
        return grid
    noise = np.median([v[: grid.rest_steps].std(axis=0) for v in values], axis=0)
    peak = np.median([np.abs(v).max(axis=0) for v in values], axis=0)
    levels = np.maximum(np.maximum(_NOISE_FACTOR * noise, _SHARE_OF_PEAK * peak), 1e-12)
    grid = grid.model_copy(update={"contact_levels": tuple(levels.tolist())})
    contacts = [step for signal in signals if (step := resample(signal, grid).contact) is not None]
    # An attempt that touches nothing for too long must be classified too.
    latest = int(np.quantile(contacts, 0.95)) if 2 * len(contacts) > len(signals) else 0
    return grid.model_copy(update={"latest_contact": latest})
