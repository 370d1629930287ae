"""Measures calibration on the real STRANDS log."""

import contextlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.strands import edge_ends, real_attempts
from exec_monitor.assessment import Assessment, Assessor, Question, UnknownActionError
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.backtest import backtest, score

EDGES = 5
MAX_PAUSE = 60.0


def single_attempts(data: Path, scratch: Path) -> dict[str, float]:
    """Backtests every attempt. The constants of the default model were chosen on the first half."""
    results = list(backtest(real_attempts(data, scratch)))
    parts = {
        "": score(results, "learned"),
        "_paper": score(results, "paper"),
        "_later_half": score(results[len(results) // 2 :], "learned"),
        "_later_half_paper": score(results[len(results) // 2 :], "paper"),
    }
    return {k + suffix: v for suffix, scores in parts.items() for k, v in asdict(scores).items()}


def routes(data: Path, scratch: Path) -> dict[str, float]:
    """Scores runs of five successive edges. A run succeeds if none of its attempts fails."""
    attempts, ends = real_attempts(data, scratch), edge_ends(data)
    runs = [run for run in _runs(attempts, ends, past_failures=True) if len(_edges(run)) == EDGES]
    figures: dict[str, float] = {"routes_found": len(runs)}
    for model, suffix in (("learned", ""), ("paper", "_paper")):
        errors, covered = [], []
        for run, answer in _assessed(runs, attempts, model, scratch):
            succeeded = all(attempt.outcome is Outcome.SUCCEEDED for attempt in run)
            errors.append(answer.success_probability - succeeded)
            if succeeded and answer.duration:
                seconds = sum(attempt.duration or 0.0 for attempt in run)
                covered.append(answer.duration.q05 <= seconds <= answer.duration.q95)
        figures |= {
            f"route_coverage{suffix}": float(np.mean(covered)),
            f"route_brier{suffix}": float(np.mean(np.square(errors))),
            "routes_scored": len(errors),
            "routes_timed": len(covered),
        }
    return figures


def route_failures(data: Path, scratch: Path) -> dict[str, float]:
    """Divides failures expected by failures seen, at the second to fifth edges of any run.

    Runs of five leave out those that the robot gave up. This does not: it scores each edge that
    was reached, by the chance of failing there that was predicted at the run's start.
    """
    attempts, ends = real_attempts(data, scratch), edge_ends(data)
    runs = [run for run in _runs(attempts, ends, past_failures=False) if len(run) > 1]
    expected, seen = 0.0, 0
    for run, answer in _assessed(runs, attempts, "learned", scratch):
        stops = [risk.probability for risk in sorted(answer.failures, key=lambda r: r.position)]
        expected += sum(stops[i] / (1 - sum(stops[:i])) for i in range(1, len(run)))
        seen += run[-1].outcome is Outcome.FAILED
    return {"route_failures_ratio": expected / seen, "route_failures_seen": seen}


def _assessed(
    runs: Sequence[list[Attempt]], attempts: Sequence[Attempt], model: str, scratch: Path
) -> Iterator[tuple[list[Attempt], Assessment]]:
    """Yields each run with the answer from the attempts that had ended, if all edges are known."""
    attempts = sorted(attempts, key=_end)
    ends, stored = [_end(attempt) for attempt in attempts], 0
    with Store(scratch / f"{model}.db", create=True) as store:
        assessor = Assessor(store)
        for run in runs:
            stored += len(store.add(attempts[stored : bisect_right(ends, run[0].start)]))
            question = Question("; ".join(_edges(run)), model=model)
            with contextlib.suppress(UnknownActionError):
                yield run, assessor.assess(question, now=run[0].start)


def _end(attempt: Attempt) -> float:
    """Returns an attempt's end, always after its start so that it is not predicted from itself."""
    return attempt.start + max(attempt.duration or 0.0, 1e-6)


def _edges(run: Sequence[Attempt]) -> list[str]:
    """Returns the edges in order, each once however often it was retried."""
    return [a.action for i, a in enumerate(run) if not i or run[i - 1].action != a.action]


def _runs(
    attempts: Sequence[Attempt], ends: Mapping[str, tuple[str, str]], *, past_failures: bool
) -> Iterator[list[Attempt]]:
    """Cuts the log into runs of up to five edges, each beginning where and when the last ended."""
    run = [attempts[0]]
    for last, attempt in pairwise(attempts):
        has_failed = last.outcome is Outcome.FAILED
        if attempt.action == last.action:
            follows = has_failed
        else:
            follows = ends[attempt.action][0] == ends[last.action][1]
        if (
            not follows
            or attempt.start - last.start - (last.duration or 0.0) > MAX_PAUSE
            or len(_edges(run)) == EDGES
            or (has_failed and not past_failures)
        ):
            yield run
            run = []
        run.append(attempt)
    yield run
