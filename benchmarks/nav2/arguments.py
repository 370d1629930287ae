"""Scores real logs as one action with arguments, beside the same attempts under a name each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise
from pathlib import Path

import numpy as np

from benchmarks.nav2.start import MODELS, named_scores
from benchmarks.strands import edge_ends, real_attempts
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.experience.csv_log import CsvOptions
from exec_monitor.experience.importing import import_logs
from exec_monitor.models.backtest import PredictedAttempt, backtest, brier_score
from exec_monitor.models.observation import had_ended

_ENDS = ("origin", "target")
_SMOOTHINGS = (1.0, 2.0, 4.0, 10.0)


def strands(data: Path, scratch: Path) -> dict[str, float]:
    """Scores the office robot's edges, and apart from them those that follow a success."""
    ends = edge_ends(data)
    attempts = [
        replace(each, action="go", arguments=dict(zip(_ENDS, ends[each.action], strict=True)))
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


def care_home_attempts(data: Path, scratch: Path) -> list[Attempt]:
    """Returns the care home robot's edges, as one action with an origin and a target."""
    options = CsvOptions(
        action="go",
        argument_columns=_ENDS,
        default_outcome=Outcome.SUCCEEDED,
        in_order=True,
    )
    return _imported(data / "care-home/aaf_y4.xlsx", options, scratch)


def care_home(data: Path, scratch: Path) -> dict[str, float]:
    """Scores the care home robot's edges, which are all successes."""
    figures = _compared(care_home_attempts(data, scratch), "care_home")[1]
    return {name: value for name, value in figures.items() if "brier" not in name}


def barn_attempts(data: Path, scratch: Path) -> list[Attempt]:
    """Returns a planner's runs, with the world's number as the argument."""
    columns = ("world", "succeeded", "collided", "timed_out", "seconds", "score")
    options = CsvOptions(action="go", argument_columns=("world",), in_order=True, columns=columns)
    return _imported(data / "barn/dwa_out.txt", options, scratch)


def barn(data: Path, scratch: Path) -> dict[str, float]:
    """Scores a planner's runs in many worlds."""
    attempts = barn_attempts(data, scratch)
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


def _imported(path: Path, options: CsvOptions, scratch: Path) -> list[Attempt]:
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set EXEC_MONITOR_DATA to the folder of data sets.")
    db = scratch / f"{path.stem}.db"
    import_logs([path], db, csv_options=options)
    with Store(db) as store:
        return list(store.attempts())
