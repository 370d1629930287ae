"""Scores what is predicted of each of Nav2's goals from its first second."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from benchmarks.nav2.sites import ACTION, SITES, site_attempts
from exec_monitor.experience import Attempt
from exec_monitor.models.backtest import PredictedAttempt, backtest, score

MODELS = {"learned": "", "simple": "_simple", "paper": "_paper"}


def sites(data: Path, scratch: Path) -> dict[str, float]:
    """Scores the last two thirds of each site's goals.

    `assess` cannot know whether a path will come, so `_asked` scores what it does know.
    """
    figures: dict[str, float] = {}
    for site in SITES:
        attempts = site_attempts(data, scratch, site)
        results = _scored(attempts, list(MODELS))
        figures[f"{site}_goals"] = len(results)
        for model, suffix in MODELS.items():
            figures |= named_scores(results, model, site, suffix)
        asked = _scored([_only_positions(attempt) for attempt in attempts], ["learned"])
        figures |= named_scores(asked, "learned", site, "_asked")
    return figures


def named_scores(
    results: Sequence[PredictedAttempt], model: str, prefix: str, suffix: str
) -> dict[str, float]:
    """Returns a model's scores as figures."""
    scores = asdict(score(results, model)).items()
    return {f"{prefix}_{name}{suffix}": value for name, value in scores if value is not None}


def _scored(attempts: Sequence[Attempt], models: Sequence[str]) -> list[PredictedAttempt]:
    results = [x for x in backtest(attempts, models=models) if x.observation.action == ACTION]
    return results[len(results) // 3 :]


def _only_positions(attempt: Attempt) -> Attempt:
    positions = {k: v for k, v in attempt.features.items() if k.endswith(("_x", "_y"))}
    return replace(attempt, features=positions)
