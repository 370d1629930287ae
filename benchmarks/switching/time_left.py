"""Measures how often the 90% interval of the time left holds, on the real log's later half."""

from bisect import bisect_left
from pathlib import Path

import numpy as np

from benchmarks.strands import real_attempts
from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Outcome, Store
from exec_monitor.utility.chi_square import ChiSquare

# The time left is tested at those quantiles of the predicted duration that a success outlasts.
MOMENTS = (0.1, 0.3, 0.5, 0.7, 0.9)


def coverage(data: Path, scratch: Path) -> dict[str, float]:
    """Returns the intervals' coverage. Each attempt is predicted only from those before it."""
    attempts = real_attempts(data, scratch)
    starts, stored = [attempt.start for attempt in attempts], 0
    covered: list[tuple[float, bool]] = []
    covered_by_chi_square = []
    with Store(scratch / "growing.db", create=True) as store:
        assessor = Assessor(store)
        for attempt in attempts[len(attempts) // 2 :]:
            if attempt.outcome is not Outcome.SUCCEEDED or attempt.duration is None:
                continue
            stored += len(store.add(attempts[stored : bisect_left(starts, attempt.start)]))
            assessor.refresh()
            call = Call(attempt.action)
            if not (at_start := assessor.time_left(call, 0.0, now=attempt.start)):
                continue
            past = assessor.predictor.cache.recent_attempts(attempt.action)
            if seconds := [a.duration or 0.0 for a in past if a.outcome is Outcome.SUCCEEDED]:
                share = ChiSquare.fit(seconds).chance_within(attempt.duration)
                covered_by_chi_square.append(0.05 <= share <= 0.95)
            for share, spent in zip(MOMENTS, at_start.if_success.quantiles(MOMENTS), strict=True):
                left = assessor.time_left(call, spent, now=attempt.start + spent)
                if left and spent < attempt.duration:
                    low, high = left.if_success.quantiles([0.05, 0.95])
                    covered.append((share, low <= attempt.duration - spent <= high))
    return {
        "time_left_coverage": float(np.mean([inside for _, inside in covered])),
        "time_left_coverage_past_median": float(
            np.mean([inside for share, inside in covered if share >= 0.5])
        ),
        "time_left_coverage_past_q90": float(
            np.mean([inside for share, inside in covered if share >= 0.9])
        ),
        "chi_square_coverage": float(np.mean(covered_by_chi_square)),
    }
