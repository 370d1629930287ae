"""An action's own rate of success: shared between its arguments, and following change."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from exec_monitor.models.observation import ContextKey


class Rate(NamedTuple):
    """A beta distribution over a chance. An infinite `weight` is a chance known exactly.

    `borrowed` is the share of the estimate that comes from the action's other arguments.
    `shared` is the share of the variance that is a doubt about all of the robot's actions at once.
    """

    mean: float
    weight: float
    borrowed: float = 0.0
    shared: float = 0.0

    @property
    def variance(self) -> float:
        """Of the chance, not of one attempt."""
        return self.mean * (1 - self.mean) / (self.weight + 1)

    @classmethod
    def from_moments(
        cls, mean: float, variance: float, borrowed: float = 0.0, shared: float = 0.0
    ) -> "Rate":
        """The beta distribution with this mean and variance."""
        weight = mean * (1 - mean) / variance - 1 if variance > 0 else math.inf
        return cls(mean, max(weight, 0.5), min(borrowed, 1.0), min(shared, 1.0))


UNINFORMED = Rate(0.5, 1.0)

# An alternative with less credence lies outside a 90% interval.
_NEGLIGIBLE = 0.05


class Population(NamedTuple):
    """What is known of an action before its own attempts.

    With a chance of `usual_share` its rate is from `usual`, and otherwise it could be anything.
    `vague` is where an estimate starts that must be quick to move, and is the whole prior if there
    is no `usual`. `restlessness`, from 0 to 1, is how readily a rate is believed to have changed.
    """

    vague: Rate = UNINFORMED
    usual: Rate | None = None
    usual_share: float = 0.0
    restlessness: float = 1.0

    def after(self, successes: float, attempts: float) -> Rate:
        """The rate of an action that has this record, and has never changed."""
        if self.usual is None:
            return _after(self.vague, successes, attempts)
        share = logistic(
            logit(self.usual_share)
            + _log_likelihood(self.usual, successes, attempts)
            - _log_likelihood(UNINFORMED, successes, attempts)
        )
        rates = [_after(prior, successes, attempts) for prior in (self.usual, UNINFORMED)]
        return _mixed((share, 1 - share), rates)


class _View(NamedTuple):
    """One way to read a history: how fast it goes stale, and how alike its arguments are."""

    memory: float
    likeness: float
    credence: float
    is_streak: bool = False  # It counts only the latest run of equal outcomes.

    @property
    def is_steady(self) -> bool:
        """Whether it takes the rate never to have changed."""
        return self.memory == 1 and not self.is_streak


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
        self.watched = 0  # The attempts that were learned one by one.
        self.changes = 0  # How often the views that forget have taken over.
        older = [(older_successes, older_attempts) if v.is_steady else (0, 0) for v in _VIEWS]
        self._all = _Tally([(float(s), float(n)) for s, n in older], older_attempts)
        self._tallies: dict[object, _Tally] = {}
        self._credences: Sequence[float] | None = None
        self._asked: dict[tuple[ContextKey, Population], Rate] = {}
        # What each of the latest attempts replaced: the tally of all, and those of its traits.
        self._replaced: deque[tuple[_Tally, dict[object, _Tally]]] = deque(maxlen=MAX_OVERLAP)

    def rate(self, traits: ContextKey, prior: Rate | Population) -> Rate:
        """The rate of the next attempt with these traits."""
        prior = Population(prior) if isinstance(prior, Rate) else prior
        if len(self._asked) > _MAX_TALLIES:
            self._asked.clear()
        if (traits, prior) not in self._asked:
            self._asked[traits, prior] = self._averaged(traits, prior)
        return self._asked[traits, prior]

    def _averaged(self, traits: ContextKey, prior: Population) -> Rate:
        credences = self._credences or _first_credences(prior.restlessness)
        # A view that forgets is always unsure, but of a passing spell, and not of a rate that a
        # whole task will share. So its doubt counts in full only once it has taken over.
        rates = [
            rate if view.is_steady else rate._replace(weight=rate.weight / credence)
            for view, credence, rate in zip(
                _VIEWS, credences, self._by_view(traits, prior), strict=True
            )
        ]
        return _mixed(credences, rates)

    def learn(
        self, traits: ContextKey, succeeded: bool, prior: Rate | Population, overlap: int = 0
    ) -> float:
        """Takes one outcome, and returns the chance of success that was expected for it.

        The last `overlap` outcomes came after this attempt began, so the views must do without.
        """
        prior = Population(prior) if isinstance(prior, Rate) else prior
        then = self._before(overlap, traits) if overlap else self
        means = [rate.mean for rate in then._by_view(traits, prior)]
        first = _first_credences(prior.restlessness)
        credences = self._credences or first
        expected = sum(c * mean for c, mean in zip(credences, means, strict=True))
        fits = [c * (m if succeeded else 1 - m) for c, m in zip(credences, means, strict=True)]
        total = sum(fits)
        self._credences = [
            (1 - _CHANGE) * fit / total + _CHANGE * floor
            for fit, floor in zip(fits, first, strict=True)
        ]
        self.changes += _has_changed(self._credences) and not _has_changed(credences)
        self._asked.clear()
        self.attempts += 1
        self.watched += 1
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

    def copy_for(self, traits: ContextKey) -> "RateRecord":
        """A copy that knows enough to answer for these traits, and may be taught what-ifs."""
        copy = RateRecord(self.successes, self.attempts)
        copy._all, copy._credences = self._all, self._credences
        copy._tallies = {k: self._tallies[k] for k in (traits, *traits) if k in self._tallies}
        return copy

    def _before(self, count: int, traits: ContextKey) -> "RateRecord":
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

    def _by_view(self, traits: ContextKey, prior: Population) -> list[Rate]:
        everything = self._all.faded(self.attempts)
        if not traits:
            steady = prior.after(*everything[0])
            return [
                steady if view.is_steady else _after(prior.vague, *counts)
                for view, counts in zip(_VIEWS, everything, strict=True)
            ]
        own, *by_trait = (
            self._tallies.get(key, _NOTHING).faded(self.attempts) for key in (traits, *traits)
        )
        rates, steady = [], prior.after(*_without(everything[0], own[0]))
        for index, view in enumerate(_VIEWS):
            successes, attempts = own[index]
            # Other calls' latest streak says little of this one, so that view borrows the long run.
            lent = 0 if view.is_streak else index
            others = steady
            if view.memory < 1:
                others = _after(prior.vague, *_without(everything[index], own[index]))
            # Each trait shifts the odds by what it shows in the company of other traits.
            alike, log_odds = Rate(others.mean, view.likeness), logit(others.mean)
            shifted = log_odds + sum(
                logit(_after(alike, *_without(counts[lent], own[lent])).mean) - log_odds
                for counts in by_trait
            )
            weight = max(1 / (1 / view.likeness + 1 / others.weight), prior.vague.weight)
            rate = _after(Rate(logistic(shifted), weight), successes, attempts)
            borrowed = weight / rate.weight
            shared = others.shared * borrowed * min(weight / others.weight, 1.0)
            rates.append(Rate(rate.mean, rate.weight, borrowed, shared))
        return rates


def _after(prior: Rate, successes: float, attempts: float) -> Rate:
    weight = prior.weight + attempts
    kept = prior.weight / weight
    return Rate(prior.mean * kept + successes / weight, weight, 0.0, prior.shared * kept)


def _log_likelihood(prior: Rate, successes: float, attempts: float) -> float:
    wins, losses = prior.mean * prior.weight, (1 - prior.mean) * prior.weight
    return _log_beta(wins + successes, losses + attempts - successes) - _log_beta(wins, losses)


def _log_beta(first: float, second: float) -> float:
    return math.lgamma(first) + math.lgamma(second) - math.lgamma(first + second)


def _mixed(credences: Sequence[float], rates: Sequence[Rate]) -> Rate:
    """One beta distribution for several alternatives. Negligible ones count only in its mean.

    Their variance would otherwise be spread over all of its draws, too many of which would then
    be flawless, and those few would carry a long task.
    """
    parts = list(zip(credences, rates, strict=True))
    mean = sum(credence * rate.mean for credence, rate in parts)
    borrowed = sum(credence * rate.borrowed for credence, rate in parts)
    likely = [(credence, rate) for credence, rate in parts if credence >= _NEGLIGIBLE]
    variance = sum(c * (rate.variance + (rate.mean - mean) ** 2) for c, rate in likely)
    shared = sum(c * rate.variance * rate.shared for c, rate in likely) / (variance or 1.0)
    return Rate.from_moments(mean, variance / sum(c for c, _ in likely), borrowed, shared)


@lru_cache(maxsize=16)
def _first_credences(restlessness: float) -> tuple[float, ...]:
    credences = [view.credence * (1.0 if view.is_steady else restlessness) for view in _VIEWS]
    return tuple(credence / sum(credences) for credence in credences)


def _has_changed(credences: Sequence[float]) -> bool:
    return sum(c for c, view in zip(credences, _VIEWS, strict=True) if view.is_steady) < 0.5


def _without(whole: tuple[float, float], part: tuple[float, float]) -> tuple[float, float]:
    attempts = max(whole[1] - part[1], 0.0)
    return min(max(whole[0] - part[0], 0.0), attempts), attempts
