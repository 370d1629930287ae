"""Puts samples on an even grid, removes the sensor's offset, and finds first contact.

Training, replay and the live node share this code. No step depends on a later sample, or on how
the samples were split between calls.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from exec_monitor.common.model_files import Stored
from exec_monitor.models.distribution import Floats

MAX_STEPS = 200_000
Positive = Annotated[float, Field(gt=0)]
Steps = NDArray[np.intp]


class Grid(Stored):
    """How a model wants its signal. A step is `period` seconds.

    The offset is the median of the first `rest_steps`. Contact is when some channel has been past
    its `contact_levels` for `contact_steps` in a row. Judging starts at contact, or at
    `latest_contact` if there has been none, is due every `stride` steps, and ends at `horizon`.
    """

    channels: tuple[str, ...] = Field(min_length=1)
    period: Positive
    max_gap: Positive
    rest_steps: int = Field(ge=1)
    contact_levels: tuple[Positive, ...]
    contact_steps: int = Field(ge=1)
    latest_contact: int = Field(ge=0)
    stride: int = Field(ge=1)
    horizon: int = Field(ge=1, le=MAX_STEPS)

    @model_validator(mode="after")
    def _has_a_level_for_each_channel(self) -> "Grid":
        if len(self.contact_levels) != len(self.channels):
            raise ValueError("each channel needs one contact level")
        return self


class ResampledSignal:
    """One attempt on a grid. A step holds the mean of its samples, or else the last such mean."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.values = np.zeros((0, len(grid.channels)))
        self.times = np.zeros(0)  # Of the sample that closed each step.
        self.is_fresh = np.zeros(0, dtype=bool)  # False for the steps of a gap in the data.
        self.contact: int | None = None
        self._offset: Floats | None = None
        self._open_times, self._open_values = self.times, self.values

    def __len__(self) -> int:
        return 0 if self._offset is None else len(self.values)

    def extend(self, times: Floats, values: Floats) -> "ResampledSignal":
        """Takes more samples. One with a missing value counts as not sent."""
        grid, known = self.grid, len(self.values)
        is_whole = np.isfinite(values).all(axis=1)
        if known >= grid.horizon or not is_whole.any():
            return self
        times = np.maximum.accumulate(np.concatenate([self._open_times, times[is_whole]]))
        values = np.concatenate([self._open_values, values[is_whole]])
        # The small addition keeps a stamp that is a whole number of periods out of the step before.
        steps = np.clip(times / grid.period + 1e-4, 0, grid.horizon).astype(np.intp)
        closed = int(np.searchsorted(steps, steps[-1]))
        self._open_times, self._open_values = times[closed:], values[closed:]
        if closed:
            self._close(np.arange(known, steps[-1]), steps, times, values[:closed])
        return self

    def _close(self, new: Steps, steps: Steps, times: Floats, values: Floats) -> None:
        filled, firsts, counts = np.unique(
            steps[: len(values)], return_index=True, return_counts=True
        )
        means = np.add.reduceat(values, firsts) / counts[:, None]
        latest = np.searchsorted(filled, new, "right") - 1
        closers = np.searchsorted(steps, new, "right")
        is_fresh = (latest >= 0) & (times[closers] - times[closers - 1] <= self.grid.max_gap)
        means = means[np.maximum(latest, 0)]
        searched = len(self)
        self.times = np.concatenate([self.times, times[closers]])
        self.is_fresh = np.concatenate([self.is_fresh, is_fresh])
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
