"""Whether the interval of the time left holds, on the real log's later half."""

from bisect import bisect_left
from pathlib import Path

import numpy as np

from benchmarks.strands import real_attempts
from exec_monitor.assessment import Assessor
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Outcome, Store
from exec_monitor.utility.chi_square import ChiSquare

# Each success is asked about at these quantiles of its predicted duration, if it lasts that long.
MOMENTS = (0.1, 0.3, 0.5, 0.7, 0.9)


def coverage(data: Path, scratch: Path) -> dict[str, float]:
    """Each attempt is predicted from a store of those before it."""
    attempts = real_attempts(data, scratch)
    starts, stored = [attempt.start for attempt in attempts], 0
    held: list[tuple[float, bool]] = []
    held_by_paper = []
    with Store(scratch / "growing.db", create=True) as store:
        assessor = Assessor(store)
        for attempt in attempts[len(attempts) // 2 :]:
            if attempt.outcome is not Outcome.SUCCEEDED or attempt.duration is None:
                continue
            stored += len(store.add(attempts[stored : bisect_left(starts, attempt.start)]))
            assessor.refresh()
            call = Call(attempt.action)
            if not (fresh := assessor.time_left(call, 0.0, now=attempt.start)):
                continue
            past = assessor.predictor.knowledge.study(attempt.action)
            if seconds := [a.duration or 0.0 for a in past if a.outcome is Outcome.SUCCEEDED]:
                share = ChiSquare.fit(seconds).chance_within(attempt.duration)
                held_by_paper.append(0.05 <= share <= 0.95)
            for share, spent in zip(MOMENTS, fresh.if_success.quantiles(MOMENTS), strict=True):
                left = assessor.time_left(call, spent, now=attempt.start + spent)
                if left and spent < attempt.duration:
                    low, high = left.if_success.quantiles([0.05, 0.95])
                    held.append((share, low <= attempt.duration - spent <= high))
    return {
        "time_left_coverage": float(np.mean([inside for _, inside in held])),
        "time_left_coverage_past_median": float(
            np.mean([inside for share, inside in held if share >= 0.5])
        ),
        "time_left_coverage_past_q90": float(
            np.mean([inside for share, inside in held if share >= 0.9])
        ),
        "chi_square_coverage": float(np.mean(held_by_paper)),
    }
