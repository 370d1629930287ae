"""Predicts each attempt of a log from those that had ended before it began, and scores that."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.models.distribution import QUANTILES, Distribution, Floats, pinball_loss
from exec_monitor.models.durations import SHORTEST
from exec_monitor.models.learner import Learner
from exec_monitor.models.observation import Observation
from exec_monitor.models.paper import PaperModel
from exec_monitor.models.timeline import events
from exec_monitor.models.traits import observe

_ANY_ACTION_WINDOW = 500


class Prediction(NamedTuple):
    """The chance of success, and `QUANTILES` of the seconds given success."""

    chance: float
    quantiles: tuple[float, ...] | None


class Trial(NamedTuple):
    """An attempt, and what each model expected of it."""

    seen: Observation
    start: float
    learned: Prediction
    paper: Prediction


@dataclass(frozen=True)
class Scores:
    """Lower is better, but `coverage`, the share inside the 5% to 95% interval, should be 0.9."""

    brier: float | None
    pinball: float | None
    coverage: float | None


def backtest(attempts: Iterable[Attempt], domain: Domain | None = None) -> Iterator[Trial]:
    """One trial for each attempt, in the same order. `attempts` come oldest first.

    So that every attempt is scored, an action with no timed success gets the times of all actions.
    """
    learner, paper, domain = Learner(), PaperModel(), domain or Domain()
    any_action: deque[float] = deque(maxlen=_ANY_ACTION_WINDOW)

    def quantiles(seconds: Distribution | None) -> tuple[float, ...] | None:
        seconds = seconds or (Distribution.of(np.array(any_action)) if any_action else None)
        return tuple(seconds.quantiles().tolist()) if seconds else None

    for seen, has_ended in events(observe(attempt, domain) for attempt in attempts):
        if has_ended:
            learner.learn(seen)
            paper.learn(seen)
            if seen.duration is not None and (seen.outcome is Outcome.SUCCEEDED or not any_action):
                any_action.append(seen.duration)
            continue
        action, traits = seen.action, seen.traits
        yield Trial(
            seen,
            seen.start if seen.sim_start is None else seen.sim_start,
            Prediction(
                learner.rate(action, traits, seen.start, robot=seen.robot).mean,
                quantiles(learner.duration(learner.actions[action], traits)),
            ),
            Prediction(
                paper.rate(action, traits).mean,
                quantiles(paper.duration(action, traits, Outcome.SUCCEEDED)),
            ),
        )


def outcome_pairs(trials: Sequence[Trial], model: str) -> Floats:
    """For each decided attempt: the predicted chance, and 1 or 0."""
    pairs = [
        (getattr(trial, model).chance, trial.seen.outcome is Outcome.SUCCEEDED)
        for trial in trials
        if trial.seen.outcome.is_decided
    ]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def calibration_groups(pairs: Floats) -> list[Floats]:
    """`outcome_pairs` by tenths of the predicted chance, where there are five or more."""
    tenths = np.minimum(pairs[:, 0] * 10, 9).astype(int)
    return [pairs[tenths == tenth] for tenth in range(10) if (tenths == tenth).sum() >= 5]


def duration_errors(trials: Sequence[Trial], model: str) -> Floats:
    """For each timed success: its seconds less each predicted quantile."""
    errors = [
        [trial.seen.duration - quantile for quantile in quantiles]
        for trial in trials
        if trial.seen.outcome is Outcome.SUCCEEDED
        and trial.seen.duration is not None
        and (quantiles := getattr(trial, model).quantiles)
    ]
    return np.array(errors, dtype=float).reshape(-1, len(QUANTILES))


def score(trials: Sequence[Trial], model: str) -> Scores:
    """The scores of `learned` or of `paper`."""
    pairs, errors = outcome_pairs(trials, model), duration_errors(trials, model)
    brier = float(np.mean((pairs[:, 0] - pairs[:, 1]) ** 2)) if len(pairs) else None
    if not len(errors):
        return Scores(brier, None, None)
    # The tolerance is for an action that always takes the same time, or none.
    covered = (errors[:, 0] >= -1.01 * SHORTEST) & (errors[:, -1] <= 1e-9)
    return Scores(brier, pinball_loss(errors), float(covered.mean()))
