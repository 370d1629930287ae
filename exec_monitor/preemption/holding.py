"""Joins channels that come in separate messages, by holding each value until the next is due."""

from collections.abc import Sequence

import numpy as np

from exec_monitor.models.distribution import Floats

_SILENCE_SECONDS, _SILENCE_PERIODS = 0.5, 3


def silence_limit(period: float) -> float:
    """Returns the seconds without a sample after which a source with this period is silent."""
    return max(_SILENCE_SECONDS, _SILENCE_PERIODS * period)


class HeldValues:
    """Fills the NaNs of one attempt's samples with each channel's latest value, unless it is stale.

    The first samples wait until every channel has been heard, and then take each one's first value.
    `complete_from` is that moment. If a channel is silent at the start, it never comes.
    """

    def __init__(self, periods: Sequence[float]) -> None:
        self.complete_from = np.inf
        self.is_missing = np.zeros(len(periods), dtype=bool)  # At the time of the latest sample.
        self.counts = np.zeros(len(periods), dtype=int)
        self._limits = np.array([silence_limit(period) for period in periods])
        self._is_late = np.zeros(len(periods), dtype=bool)
        self._last_times, self._last_values = np.zeros(len(periods)), np.full(len(periods), np.nan)
        self._waiting = np.zeros(0), np.zeros((0, len(periods)))

    def fill(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Takes new samples, and returns those that are ready. One of no channel is dropped."""
        if not len(times):
            return times, values
        now, is_heard = times[-1], ~np.isnan(values)
        self.counts += is_heard.sum(axis=0)
        times, values = times[is_heard.any(axis=1)], values[is_heard.any(axis=1)]
        if self.complete_from == np.inf:
            times, values = self._start(times, values, now)
        if len(times):
            values = self._hold(times, values)
        is_stale = (now - self._last_times > self._limits) | ~np.isfinite(self._last_values)
        self.is_missing = is_stale if self.complete_from < np.inf else self._is_late
        return times, values

    def _start(self, times: Floats, values: Floats, now: float) -> tuple[Floats, Floats]:
        nothing = times[:0], values[:0]
        if self._is_late.any():
            return nothing
        times = np.concatenate([self._waiting[0], times])
        values = np.concatenate([self._waiting[1], values])
        firsts = np.where(np.isnan(values), np.inf, times[:, None]).min(axis=0, initial=np.inf)
        self._is_late = np.minimum(firsts, now) > self._limits
        if self._is_late.any() or firsts.max() == np.inf:
            self._waiting = times, values
            return nothing
        self.complete_from, self._waiting = float(firsts.max()), nothing
        self._last_values = values[np.isnan(values).argmin(axis=0), np.arange(len(firsts))]
        return times, values

    def _hold(self, times: Floats, values: Floats) -> Floats:
        values = np.vstack([self._last_values, values])
        heard = np.vstack([self._last_times, np.broadcast_to(times[:, None], values[1:].shape)])
        rows = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
        values, heard = (np.take_along_axis(each, rows, axis=0)[1:] for each in (values, heard))
        self._last_values, self._last_times = values[-1], heard[-1]
        return np.where(times[:, None] - heard > self._limits, np.nan, values)
