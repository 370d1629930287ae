"""An action's own rate of success: shared between its arguments, and following change."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from exec_monitor.models.observation import Traits


class Rate(NamedTuple):
    """A beta distribution over a chance. An infinite `weight` is a chance known exactly.

    `borrowed` is the share of the estimate that comes from the action's other arguments.
    """

    mean: float
    weight: float
    borrowed: float = 0.0

    @property
    def variance(self) -> float:
        """Of the chance, not of one attempt."""
        return self.mean * (1 - self.mean) / (self.weight + 1)

    @classmethod
    def from_moments(cls, mean: float, variance: float, borrowed: float = 0.0) -> "Rate":
        """The beta distribution with this mean and variance."""
        weight = mean * (1 - mean) / variance - 1 if variance > 0 else math.inf
        return cls(mean, max(weight, 0.5), min(borrowed, 1.0))


UNINFORMED = Rate(0.5, 1.0)


class _View(NamedTuple):
    """One way to read a history: how fast it goes stale, and how alike its arguments are."""

    memory: float
    likeness: float
    credence: float
    is_streak: bool = False  # It counts only the latest run of equal outcomes.


_VIEWS = (
    _View(1.0, 2.0, 0.3),
    _View(1.0, 10.0, 0.3),
    _View(1.0, 100.0, 0.28),
    _View(0.98, 5.0, 0.05),
    _View(0.9, 5.0, 0.03),
    _View(0.6, 5.0, 0.02),
    _View(1.0, 2.0, 0.02, is_streak=True),
)
# The chance, at each attempt, that the robot changes so that another view fits.
_CHANGE = 0.01
_MAX_TALLIES = 5_000
# How many attempts of an action may end during a longer one before its start is forgotten.
MAX_OVERLAP = 10


def short_of_certain(chance: float) -> float:
    """The chance, kept just clear of 0 and 1."""
    return min(max(chance, 1e-9), 1 - 1e-9)


def logit(chance: float) -> float:
    """The log odds."""
    chance = short_of_certain(chance)
    return math.log(chance / (1 - chance))


def logistic(log_odds: float) -> float:
    """The inverse of `logit`."""
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


@dataclass
class _Tally:
    """Successes and attempts under each view, as they stood at attempt number `at`."""

    counts: list[tuple[float, float]]
    at: int = 0

    def faded(self, now: int) -> list[tuple[float, float]]:
        if now == self.at:
            return self.counts
        fades = (view.memory ** (now - self.at) for view in _VIEWS)
        return [(s * fade, n * fade) for (s, n), fade in zip(self.counts, fades, strict=True)]


_NOTHING = _Tally([(0.0, 0.0)] * len(_VIEWS))


class RateRecord:
    """Averages several views of an action's history, each weighted by how well it predicted."""

    def __init__(self, older_successes: int = 0, older_attempts: int = 0) -> None:
        """Older attempts are known only by number, and count only in views that never forget."""
        self.successes, self.attempts = older_successes, older_attempts
        older = [
            (older_successes, older_attempts) if v.memory == 1 and not v.is_streak else (0, 0)
            for v in _VIEWS
        ]
        self._all = _Tally([(float(s), float(n)) for s, n in older], older_attempts)
        self._tallies: dict[object, _Tally] = {}
        self._credences = [view.credence for view in _VIEWS]
        self._asked: dict[tuple[Traits, Rate], Rate] = {}
        # What each of the latest attempts replaced: the tally of all, and those of its traits.
        self._replaced: deque[tuple[_Tally, dict[object, _Tally]]] = deque(maxlen=MAX_OVERLAP)

    def rate(self, traits: Traits, prior: Rate) -> Rate:
        """The rate of the next attempt with these traits."""
        if len(self._asked) > _MAX_TALLIES:
            self._asked.clear()
        if (traits, prior) not in self._asked:
            self._asked[traits, prior] = self._averaged(traits, prior)
        return self._asked[traits, prior]

    def _averaged(self, traits: Traits, prior: Rate) -> Rate:
        views = list(zip(self._credences, self._by_view(traits, prior), strict=True))
        mean = sum(credence * rate.mean for credence, rate in views)
        variance = sum(c * (rate.variance + (rate.mean - mean) ** 2) for c, rate in views)
        return Rate.from_moments(mean, variance, sum(c * rate.borrowed for c, rate in views))

    def learn(self, traits: Traits, succeeded: bool, prior: Rate, overlap: int = 0) -> float:
        """Takes one outcome, and returns the chance of success that was expected for it.

        The last `overlap` outcomes came after this attempt began, so the views must do without.
        """
        then = self._before(overlap, traits) if overlap else self
        means = [rate.mean for rate in then._by_view(traits, prior)]
        expected = sum(c * mean for c, mean in zip(self._credences, means, strict=True))
        fits = [
            c * (m if succeeded else 1 - m) for c, m in zip(self._credences, means, strict=True)
        ]
        total = sum(fits)
        self._credences = [
            (1 - _CHANGE) * fit / total + _CHANGE * view.credence
            for fit, view in zip(fits, _VIEWS, strict=True)
        ]
        self._asked.clear()
        self.attempts += 1
        self.successes += succeeded
        keys = (traits, *traits) if traits else ()
        tallies: dict[object, _Tally] = {key: self._tallies.pop(key, _NOTHING) for key in keys}
        self._replaced.append((self._all, tallies))
        self._all = self._counted(self._all, succeeded)
        for key, tally in tallies.items():
            self._tallies[key] = self._counted(tally, succeeded)
            if len(self._tallies) > _MAX_TALLIES:
                del self._tallies[next(iter(self._tallies))]
        return expected

    def copy_for(self, traits: Traits) -> "RateRecord":
        """A copy that knows enough to answer for these traits, and may be taught what-ifs."""
        copy = RateRecord(self.successes, self.attempts)
        copy._all, copy._credences = self._all, self._credences
        copy._tallies = {k: self._tallies[k] for k in (traits, *traits) if k in self._tallies}
        return copy

    def _before(self, count: int, traits: Traits) -> "RateRecord":
        """A copy for these traits, with the tallies as they stood so many outcomes ago."""
        copy = self.copy_for(traits)
        for everything, tallies in islice(reversed(self._replaced), count):
            copy._all, copy.attempts = everything, everything.at
            copy._tallies |= tallies
        return copy

    def _counted(self, tally: _Tally, succeeded: bool) -> _Tally:
        kept = (
            (0.0, 0.0) if view.is_streak and bool(counts[0]) != succeeded else counts
            for view, counts in zip(_VIEWS, tally.faded(self.attempts), strict=True)
        )
        return _Tally([(s + succeeded, n + 1) for s, n in kept], self.attempts)

    def _by_view(self, traits: Traits, prior: Rate) -> list[Rate]:
        everything = self._all.faded(self.attempts)
        if not traits:
            return [_after(prior, *counts) for counts in everything]
        own, *by_trait = (
            self._tallies.get(key, _NOTHING).faded(self.attempts) for key in (traits, *traits)
        )
        rates = []
        for index, view in enumerate(_VIEWS):
            successes, attempts = own[index]
            # Other calls' latest streak says little of this one, so that view borrows the long run.
            lent = 0 if view.is_streak else index
            others = _after(prior, *_without(everything[lent], own[lent]))
            # Each trait shifts the odds by what it shows in the company of other traits.
            alike, log_odds = Rate(others.mean, view.likeness), logit(others.mean)
            shifted = log_odds + sum(
                logit(_after(alike, *_without(counts[lent], own[lent])).mean) - log_odds
                for counts in by_trait
            )
            weight = max(1 / (1 / view.likeness + 1 / others.weight), prior.weight)
            rate = _after(Rate(logistic(shifted), weight), successes, attempts)
            rates.append(Rate(rate.mean, rate.weight, weight / rate.weight))
        return rates


def _after(prior: Rate, successes: float, attempts: float) -> Rate:
    weight = prior.weight + attempts
    return Rate((prior.mean * prior.weight + successes) / weight, weight)


def _without(whole: tuple[float, float], part: tuple[float, float]) -> tuple[float, float]:
    attempts = max(whole[1] - part[1], 0.0)
    return min(max(whole[0] - part[0], 0.0), attempts), attempts


def common_rate(records: Iterable[RateRecord]) -> Rate:
    """What to expect of a new action, from how the robot's known actions vary."""
    counts = np.array([(r.successes, r.attempts) for r in records if r.attempts], dtype=float)
    if len(counts) < 2:
        return UNINFORMED
    successes, attempts = counts.T
    weights = attempts / (attempts + 3)
    shares = successes / attempts
    # A few imagined actions of unknown rate keep a small robot's prior vague.
    imagined = 4.0
    total = weights.sum() + imagined
    mean = float((weights @ shares + imagined * UNINFORMED.mean) / total)
    noise = shares * (1 - shares) / np.maximum(attempts - 1, 1)
    spread = weights @ ((shares - mean) ** 2 - noise) + imagined * UNINFORMED.variance
    rate = Rate.from_moments(mean, max(float(spread / total), 1e-4))
    return Rate(mean, min(max(rate.weight, 1.0), 10.0))
