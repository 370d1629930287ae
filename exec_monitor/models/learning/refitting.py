"""Keeps a fitted result until enough has been learned to make fitting it again worth the cost."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")

_MAX_RESULTS = 16
_POINTS_FITTED_EACH_TIME = 150


class Refitted(Generic[T]):
    """Holds a few results by name, each with the count of attempts at which it is due again."""

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[float, T]] = {}

    def get(self, count: int, pause: float, fit: Callable[[], T], name: Hashable = None) -> T:
        """Returns the result. If it is due, it is fitted, and then kept for `pause` attempts."""
        if name not in self._results or count >= self._results[name][0]:
            if len(self._results) >= _MAX_RESULTS:
                self._results.clear()
            self._results[name] = count + max(pause, 1), fit()
        return self._results[name][1]


def pause_by_growth(count: int) -> float:
    """Returns 5% of the attempts, but at most 250. It suits a prior, which changes slowly."""
    return min(count / 20, 250)


def pause_by_cost(points: int) -> float:
    """Returns a pause that keeps a Gaussian process's cost for each attempt about flat."""
    return (points / _POINTS_FITTED_EACH_TIME) ** 2
