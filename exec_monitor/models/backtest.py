"""Predicts each attempt of a log from those that had ended before it began, and scores that."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt
from exec_monitor.experience.places import GOAL_RADIUS
from exec_monitor.models.distribution import QUANTILES, Distribution, Floats, pinball_loss
from exec_monitor.models.learning.durations import MIN_SECONDS
from exec_monitor.models.model import (
    MODELS,
    OutcomeModel,
    RateQuery,
    checked_success_rate,
    model_names,
)
from exec_monitor.models.observation import Observation, call_key, observe, starts_and_ends

_FALLBACK_WINDOW = 500


class AttemptPrediction(NamedTuple):
    """Holds the chance of success, and the `QUANTILES` of the seconds given success."""

    chance: float
    quantiles: tuple[float, ...] | None


class PredictedAttempt(NamedTuple):
    """Holds an attempt, and what each model predicted for it, by the model's name."""

    observation: Observation
    predictions: Mapping[str, AttemptPrediction]


@dataclass(frozen=True)
class Scores:
    """Holds one model's scores. Each is None if there was nothing to score.

    `brier` is the mean of (chance - outcome) ** 2, and `pinball` is the mean pinball loss; lower is
    better. `coverage` is the share of durations inside the 5% to 95% interval, and should be 0.9.
    A retry repeats the robot's last attempt, which had failed. Retries are often easy to predict.
    """

    brier: float | None
    pinball: float | None
    coverage: float | None
    brier_first_tries: float | None
    brier_retries: float | None


def backtest(
    attempts: Iterable[Attempt], domain: Domain | None = None, *, models: Sequence[str] = ()
) -> Iterator[PredictedAttempt]:
    """Yields each attempt with its predictions. `attempts` must come oldest first.

    `models` names those to test; by default, all. Where a model has no duration for an action, the
    recent durations of all actions stand in, so that every model is scored on the same attempts.
    """
    domain = domain or Domain()
    tested = {name: MODELS[name]() for name in models or model_names()}
    fallback: deque[float] = deque(maxlen=_FALLBACK_WINDOW)
    for observation, has_ended in starts_and_ends(observe(attempt, domain) for attempt in attempts):
        if has_ended:
            for model in tested.values():
                model.learn(observation)
            if observation.duration is not None and (observation.succeeded or not fallback):
                fallback.append(observation.duration)
        else:
            predictions = {name: _predict(m, observation, fallback) for name, m in tested.items()}
            yield PredictedAttempt(observation, predictions)


def _predict(
    model: OutcomeModel, observation: Observation, fallback: Sequence[float]
) -> AttemptPrediction:
    action, key = observation.action, observation.context_key
    query = RateQuery(action, key, observation.start, robot=observation.robot)
    chance = checked_success_rate(model, query).mean
    duration = model.success_duration(action, key)
    if duration is None and fallback:
        duration = Distribution.of(fallback)
    return AttemptPrediction(chance, tuple(duration.quantiles().tolist()) if duration else None)


def outcome_pairs(results: Sequence[PredictedAttempt], model: str) -> Floats:
    """Returns a row for each success or failure: the predicted chance, and 1 or 0."""
    pairs = [
        (predictions[model].chance, observation.succeeded)
        for observation, predictions in results
        if observation.outcome.is_decided
    ]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def calibration_groups(pairs: Floats) -> list[Floats]:
    """Groups `outcome_pairs` by tenths of the predicted chance, and drops groups under five."""
    tenths = np.minimum(pairs[:, 0] * 10, 9).astype(int)
    return [pairs[tenths == tenth] for tenth in range(10) if (tenths == tenth).sum() >= 5]


def duration_errors(results: Sequence[PredictedAttempt], model: str) -> Floats:
    """Returns a row for each timed success: its seconds minus each predicted quantile."""
    errors = [
        [observation.duration - quantile for quantile in quantiles]
        for observation, predictions in results
        if observation.succeeded
        and observation.duration is not None
        and (quantiles := predictions[model].quantiles)
    ]
    return np.array(errors, dtype=float).reshape(-1, len(QUANTILES))


def brier_score(results: Sequence[PredictedAttempt], model: str) -> float | None:
    """Returns the model's Brier score, or None if no attempt succeeded or failed."""
    pairs = outcome_pairs(results, model)
    return float(np.mean((pairs[:, 0] - pairs[:, 1]) ** 2)) if len(pairs) else None


def score(results: Sequence[PredictedAttempt], model: str) -> Scores:
    """Scores the predictions of the model with this name. `results` must come oldest first."""
    errors, pinball, coverage = duration_errors(results, model), None, None
    if len(errors):
        # The tolerance is for an action that always takes the same time, or none.
        covered = (errors[:, 0] >= -1.01 * MIN_SECONDS) & (errors[:, -1] <= 1e-9)
        pinball, coverage = pinball_loss(errors), float(covered.mean())
    by_retry: dict[bool, list[PredictedAttempt]] = {False: [], True: []}
    latest: dict[str, Observation] = {}
    for result in results:
        attempt = result.observation
        last, latest[attempt.robot] = latest.get(attempt.robot), attempt
        by_retry[last is not None and _is_retry(attempt, last)].append(result)
    first_tries, retries = (brier_score(each, model) for each in by_retry.values())
    return Scores(brier_score(results, model), pinball, coverage, first_tries, retries)


def _is_retry(attempt: Observation, last: Observation) -> bool:
    pair = attempt, last
    if not last.failure or len({(x.action, call_key(x.context_key)) for x in pair}) > 1:
        return False
    keys = (dict(each.context_key) for each in pair)
    destinations = ([float(key.get(f"goal_{axis}", 0)) for axis in "xy"] for key in keys)
    return math.dist(*destinations) < GOAL_RADIUS
