"""Long tasks on generated logs, where the true chance of success is known."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np
from scipy.stats import sem

from exec_monitor.assessment import Assessor
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.learner import COMMON_WINDOW

ATTEMPTS = 10_000
ACTIONS = (20, 4_000)
# The steps of each task, and how many actions it cycles through.
TASKS = {"20": (20, 20), "60": (60, 20), "200": (200, 20), "200_of_one": (200, 1)}
SEEDS = range(1_000, 1_020)


@dataclass(frozen=True)
class Dice:
    """How a robot fails: a Markov chain of good and bad spells, which moves at each attempt."""

    failure: float  # The mean chance of failure in a good spell.
    spread: float = 0.0  # Its standard deviation between actions, as a share of that mean.
    onset: float = 0.0  # The chance that a bad spell begins.
    recovery: float = 0.2  # The chance that it ends.
    bad_failure: float = 0.8
    is_per_action: bool = False  # Each action has spells of its own.


KINDS = {
    "independent": Dice(0.01),
    "varied": Dice(0.01, spread=1.0),
    "robot_bursts": Dice(0.005, onset=0.005),
    "action_bursts": Dice(0.005, onset=0.005, is_per_action=True),
}


class Robot:
    """Attempts actions at random, and knows the true chance of a task that comes next."""

    def __init__(self, dice: Dice, actions: int, seed: int) -> None:
        self._dice = dice
        self._random = np.random.default_rng(seed)
        failures = np.full(actions, dice.failure)
        if dice.spread:
            failures *= self._random.gamma(dice.spread**-2, dice.spread**2, actions)
        self._failures = {f"act_{index}": float(chance) for index, chance in enumerate(failures)}
        self._surprises: list[float] = []
        # The chance of a bad spell at the next attempt, given the outcomes so far.
        self._beliefs: dict[Hashable, float] = defaultdict(
            lambda: dice.onset / (dice.onset + dice.recovery)
        )

    def log(self, count: int, *, seconds: float = 10.0, pause: float = 5.0) -> list[Attempt]:
        """So many attempts, one after the other."""
        attempts = []
        for index, action in enumerate(self._random.choice(list(self._failures), count).tolist()):
            chance = self._chance(action, self._beliefs)
            succeeded = self._random.random() < chance
            is_calm = self._beliefs[self._chain(action)] <= 2 * self._dice.onset
            self._surprises.append((succeeded - chance) * is_calm)
            self._update(action, self._beliefs, succeeded=succeeded)
            outcome = Outcome.SUCCEEDED if succeeded else Outcome.FAILED
            start = 1.7e9 + index * (seconds + pause)
            attempts.append(Attempt(action=action, outcome=outcome, start=start, duration=seconds))
        return attempts

    def luck(self) -> float:
        """How much better than their true chances the attempts outside bursts went. Its mean is 0.

        With bursts it is over the latest attempts, from which alone the assessor learns them.
        """
        return float(np.mean(self._surprises[-COMMON_WINDOW if self._dice.onset else 0 :]))

    def true_chance(self, task: Sequence[str]) -> float:
        """The chance that all of these actions succeed."""
        beliefs, chance = self._beliefs.copy(), 1.0
        for action in task:
            chance *= self._chance(action, beliefs)
            self._update(action, beliefs, succeeded=True)
        return chance

    def _chain(self, action: str) -> Hashable:
        return action if self._dice.is_per_action else None

    def _chance(self, action: str, beliefs: dict[Hashable, float]) -> float:
        bad = beliefs[self._chain(action)]
        return 1 - bad * self._dice.bad_failure - (1 - bad) * self._failures[action]

    def _update(self, action: str, beliefs: dict[Hashable, float], *, succeeded: bool) -> None:
        dice, chance = self._dice, self._chance(action, beliefs)
        ratio = (1 - dice.bad_failure) / chance if succeeded else dice.bad_failure / (1 - chance)
        bad = beliefs[self._chain(action)] * ratio
        beliefs[self._chain(action)] = bad * (1 - dice.recovery) + (1 - bad) * dice.onset


def task_of(log: Sequence[Attempt], steps: int, actions: int) -> list[str]:
    """A task that cycles through some of the log's actions, chosen by name."""
    return list(islice(cycle(sorted({attempt.action for attempt in log})[:actions]), steps))


def mean_errors(_data: Path, scratch: Path) -> dict[str, float]:
    """The answer less the truth, and how often the interval holds it, long after the log's end."""
    figures: dict[str, float] = {}
    for (kind, dice), actions in product(KINDS.items(), ACTIONS):
        samples: dict[str, list[float]] = defaultdict(list)
        for seed in SEEDS:
            for name, value in _errors(Robot(dice, actions, seed), scratch / "log.db"):
                samples[name].append(value)
        means = {name: np.mean(values) for name, values in samples.items()}
        means |= {
            f"{name}_noise": sem(samples[name]) for name in ("error_60", "error_60_less_luck")
        }
        figures |= {f"long_{kind}_{actions}_{name}": float(mean) for name, mean in means.items()}
    return figures


def _errors(robot: Robot, path: Path) -> Iterator[tuple[str, float]]:
    """On one log. The paper's answer is the product of the actions' plain frequencies."""
    log = robot.log(ATTEMPTS)
    with Store(path, create=True) as store:
        store.add(log)
        assessor = Assessor(store)
        for shape, (steps, actions) in TASKS.items():
            task = task_of(log, steps, actions)
            truth = robot.true_chance(task)
            answer = assessor.assess("; ".join(task), now=log[-1].start + 1e7)
            counts = (assessor.totals[action] for action in task)
            paper = math.prod(count[Outcome.SUCCEEDED] / count.total() for count in counts)
            low, high = answer.success_interval
            error = answer.success_probability - truth
            yield f"error_{shape}", error
            # A control variate: the same mean, with less noise.
            yield f"error_{shape}_less_luck", error - truth * steps * robot.luck()
            yield f"error_{shape}_paper", paper - truth
            yield "interval_holds", float(low <= truth <= high)
    path.unlink()
