"""Searches for the settings that gain across the posterior, one step at a time."""

from collections.abc import Callable, Sequence
from itertools import product

from exec_monitor.tuning.candidates import Candidates
from exec_monitor.tuning.scoring import Estimate, OutOfTimeError, Score, gain
from exec_monitor.tuning.steps import TaskStep
from exec_monitor.tuning.written_step import Choices, Settings, WrittenStep

# What each change must gain, as a share of the time for each success or of the chance in time.
MIN_GAIN = 0.01
_LEAST_CHANCE = 0.01  # Against a smaller chance, rounding would pass for a gain.
# With no deadline, giving up at once would often seem quickest. So few successes may be given up.
MAX_LOST_SUCCESSES = 0.03
# A smaller change is preferred if it has this share of the best gain.
_NEARLY = 0.9
_PASSES = 3

Move = dict[tuple[WrittenStep, str], float | tuple[int, ...]]


def moves_by_step(steps: Sequence[TaskStep], candidates: Candidates) -> list[list[Move]]:
    """Lists each step's moves, the smallest first.

    A timeout may gain only with a retry to use the time that it saves, so these also move together.
    """
    counts: dict[TaskStep, list[Move]] = {
        step: [{(step.written, "attempts"): n} for n in candidates.attempts(step)] for step in steps
    }
    by_node = {use.node: step for step in steps for use in step.uses}
    groups = []
    for step in steps:
        limits: list[Move] = [{(step.written, "timeout"): x} for x in candidates.timeouts(step)]
        orders: list[Move] = [{(step.written, "order"): x} for x in candidates.orders(step)]
        retry = by_node.get(step.uses[0].retries[-1], step) if step.uses[0].retries else step
        both = [limit | count for count, limit in product(counts[retry], limits[-2:])]
        groups.append([*limits, *counts[step], *orders, *both])
    return [group for group in groups if group]


def as_choices(move: Move) -> Choices:
    """Returns the settings of each step that a move changes."""
    choices: dict[WrittenStep, Settings] = {}
    for (step, setting), value in move.items():
        choices[step] = choices.get(step, Settings())._replace(**{setting: value})  # type: ignore[arg-type]
    return choices


class Search:
    """Climbs from the task as it is written. `best` holds the changes so far, at any moment."""

    def __init__(self, score: Callable[[Choices], Score | None], *, has_deadline: bool) -> None:
        """`score` returns None for settings that the task cannot have."""
        self.best: Move = {}
        self.has_doubtful_gain = self.is_cut_short = False
        self._score, self._has_deadline = score, has_deadline
        self._scores: dict[frozenset[object], Score | None] = {}

    def run(self, groups: Sequence[Sequence[Move]]) -> None:
        """Improves `best` until no move gains, or the time is up."""
        try:
            for _ in range(_PASSES):
                start = self.best
                for moves in groups:
                    self._take_best(moves)
                self._drop_needless()
                if self.best == start:
                    break
        except OutOfTimeError:
            self.is_cut_short = True

    def _take_best(self, moves: Sequence[Move]) -> None:
        start, found = self.best, dict[float, Move]()
        for move in moves:
            gained = self._gain(start, start | move)
            if not gained or gained.value < MIN_GAIN:
                continue
            if gained.low > 0:
                found.setdefault(gained.value, start | move)
                self.best = next(new for x, new in found.items() if x >= _NEARLY * max(found))
            else:
                self.has_doubtful_gain = True

    def _drop_needless(self) -> None:
        """Drops each change that came with another, or that later ones have made idle."""
        for key in list(self.best):
            rest = {other: value for other, value in self.best.items() if other != key}
            gained = self._gain(rest, self.best)
            if gained and (gained.value < MIN_GAIN or gained.low <= 0) and self._gain({}, rest):
                self.best = rest

    def _gain(self, old: Move, new: Move) -> Estimate | None:
        """Returns None if the new settings are not allowed."""
        written, before, after = map(self._scored, ({}, old, new))
        if not (written and before and after):
            return None
        kept = after.success.mean() / written.success.mean() if written.success.any() else 1.0
        if kept < 1 - MAX_LOST_SUCCESSES and not self._has_deadline:
            return None
        gained = gain(before, after, has_deadline=self._has_deadline)
        scale = max(float(before.in_time.mean()), _LEAST_CHANCE) if self._has_deadline else 1.0
        return Estimate(*(figure / scale for figure in gained))

    def _scored(self, move: Move) -> Score | None:
        if (key := frozenset(move.items())) not in self._scores:
            self._scores[key] = self._score(as_choices(move))
        return self._scores[key]
