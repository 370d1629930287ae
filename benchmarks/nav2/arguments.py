"""Scores real logs as one action with arguments, beside the same attempts under a name each."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from pathlib import Path

import numpy as np
import openpyxl

from benchmarks.nav2.start import MODELS, named_scores
from benchmarks.strands import edge_ends, real_attempts
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.models.backtest import PredictedAttempt, backtest, brier_score
from exec_monitor.models.observation import had_ended

_PAUSE = 1.0  # Between the attempts of a log that has no start times.
_SMOOTHINGS = (1.0, 2.0, 4.0, 10.0)


def strands(data: Path, scratch: Path) -> dict[str, float]:
    """Scores the office robot's edges, and apart from them those that follow a success."""
    ends = edge_ends(data)
    attempts = [
        replace(each, action="go", arguments=_edge(*ends[each.action]))
        for each in real_attempts(data, scratch)
    ]
    results, figures = _compared(attempts, "strands")
    # Starts are rounded, so a success may seem not to have ended. Only the table then sees it.
    pairs = list(pairwise(each.observation for each in results))
    subsets = {
        "after_success": [False, *(earlier.succeeded for earlier, _ in pairs)],
        "after_seen_success": [False, *(a.succeeded and had_ended(a, b) for a, b in pairs)],
    }
    for name, is_scored in subsets.items():
        scored = list(compress(results, is_scored))
        for model, suffix in MODELS.items():
            figures[f"strands_brier_{name}{suffix}"] = brier_score(scored, model) or 0.0
        figures[f"strands_brier_{name}_table"] = _best_table(attempts, is_scored, streaks=3)
    return figures


def care_home(data: Path, _scratch: Path) -> dict[str, float]:
    """Scores the care home robot's edges, which are all successes."""
    book = openpyxl.load_workbook(_existing(data / "care-home/aaf_y4.xlsx"), read_only=True)
    header, *rows = book.worksheets[0].values
    book.close()
    edges = (dict(zip(header, row, strict=True)) for row in rows)
    attempts = _in_order(
        (_edge(str(x["origin"]), str(x["target"])), True, float(str(x["operation_time"])))
        for x in edges
    )
    figures = _compared(attempts, "care_home")[1]
    return {name: value for name, value in figures.items() if "brier" not in name}


def barn(data: Path, _scratch: Path) -> dict[str, float]:
    """Scores a planner's runs, with the world's number as the argument."""
    rows = map(str.split, _existing(data / "barn/dwa_out.txt").read_text().splitlines())
    attempts = _in_order(({"world": row[0]}, row[1] == "1", float(row[4])) for row in rows)
    table = _best_table(attempts, [True] * len(attempts), streaks=0)
    return _compared(attempts, "barn")[1] | {"barn_brier_table": table}


def _compared(
    attempts: Sequence[Attempt], name: str
) -> tuple[list[PredictedAttempt], dict[str, float]]:
    results, figures = list(backtest(attempts, models=list(MODELS))), dict[str, float]()
    for model, suffix in MODELS.items():
        figures |= named_scores(results, model, name, suffix)
    named = (replace(x, action="_".join(x.arguments.values()), arguments={}) for x in attempts)
    figures |= named_scores(list(backtest(named, models=["learned"])), "learned", name, "_by_name")
    ratio = figures[f"{name}_pinball"] / figures[f"{name}_pinball_by_name"]
    return results, figures | {f"{name}_pinball_ratio": ratio}


def _best_table(attempts: Sequence[Attempt], is_scored: Sequence[bool], streaks: int) -> float:
    """Returns the Brier score of a table of calls by streak, with the best smoothing in hindsight.

    Unlike a model in a backtest, it sees every earlier row, even one that seems not to have ended.
    """
    successes, counts, streak, rows = Counter[object](), Counter[object](), 0, []
    for attempt in attempts:
        succeeded, cell = (
            attempt.outcome is Outcome.SUCCEEDED,
            (*attempt.arguments.values(), streak),
        )
        common = (successes[streak] + 0.5) / (counts[streak] + 1)
        chances = ((successes[cell] + m * common) / (counts[cell] + m) for m in _SMOOTHINGS)
        rows.append([(chance - succeeded) ** 2 for chance in chances])
        for key in (cell, streak):
            successes[key] += succeeded
            counts[key] += 1
        streak = 0 if succeeded else min(streak + 1, streaks)
    return float(np.array(rows)[np.array(is_scored)].mean(axis=0).min())


def _edge(origin: str, target: str) -> dict[str, str]:
    return {"origin": origin, "target": target}


def _in_order(rows: Iterable[tuple[dict[str, str], bool, float]]) -> list[Attempt]:
    attempts, start = [], 0.0
    for arguments, succeeded, seconds in rows:
        outcome = Outcome.SUCCEEDED if succeeded else Outcome.FAILED
        attempts.append(
            Attempt(
                action="go", arguments=arguments, outcome=outcome, start=start, duration=seconds
            )
        )
        start += seconds + _PAUSE
    return attempts


def _existing(path: Path) -> Path:
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set EXEC_MONITOR_DATA to the folder of data sets.")
    return path
