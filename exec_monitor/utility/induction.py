"""Values choices by what the best later choices make of them: backward induction over time.

    V(state, t) = max over its choices of ( sum over endings of p * E[V(next, t + d)] - cost )

A value is an array with one entry for each time of a grid. Beyond the grid, it keeps its last.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from exec_monitor.models.distribution import Distribution, Floats

BINS = 256
_TOLERANCE = 1e-4  # A share of the value. A smaller change is not passed on to earlier states.
_MAX_UPDATES_PER_STATE = 50
_AT_ONCE = np.zeros(1), np.ones(1)


class Ending(NamedTuple):
    """One way in which a choice ends. With no `seconds`, it takes no time."""

    chance: float
    seconds: Distribution | None
    state: Hashable


class Choice(NamedTuple):
    """Something that can be done in a state. Its endings' chances may sum to less than 1."""

    endings: Sequence[Ending]
    cost: float = 0.0


def time_grid(start: float, end: float) -> Floats:
    """Returns the times at which values are kept. Only the last is after `end`, by half a bin."""
    return start + np.arange(BINS) * max(end - start, 1e-3) / (BINS - 1.5)


class Values:
    """Solves states when they are first asked about, and keeps their values.

    `expand` returns a state's choices, or its value if it ends the task. A state with no choice is
    worth 0, and so are those beyond the nearest `max_states` of one question.
    """

    def __init__(
        self,
        times: Floats,
        expand: Callable[[Hashable], Sequence[Choice] | Floats],
        max_states: int = 4_000,
    ) -> None:
        self.times = times
        self._expand, self._max_states = expand, max_states
        self._values: dict[Hashable, Floats] = {}
        self._kernels: dict[Distribution, Floats] = {}
        self._nothing = np.zeros(len(times))

    def solve(self, states: Iterable[Hashable]) -> None:
        """Solves these states, and all that can follow them."""
        choices, sources = self._explore(states)
        pending, queued = deque(reversed(choices)), set(choices)
        for _ in range(_MAX_UPDATES_PER_STATE * len(choices)):
            if not pending:
                break
            queued.remove(state := pending.popleft())
            value = self._nothing
            for choice in choices[state]:
                value = np.maximum(value, self._of_choice(choice))
            old, self._values[state] = self._values[state], value
            if (value - old).max() > _TOLERANCE * value.max():
                pending += (source for source in sources[state] if source not in queued)
                queued.update(sources[state])

    def at(self, state: Hashable, times: Floats) -> Floats:
        """Returns a state's value at some times."""
        if state not in self._values:
            self.solve([state])
        return np.asarray(np.interp(times, self.times, self._values[state]))

    def of(self, choice: Choice, now: float) -> float:
        """Returns the value of a choice that is made now."""
        total = -choice.cost
        for chance, seconds, state in choice.endings:
            delays, weights = (seconds.seconds, seconds.weights) if seconds else _AT_ONCE
            total += chance * float(self.at(state, now + delays) @ weights)
        return total

    def _explore(
        self, states: Iterable[Hashable]
    ) -> tuple[dict[Hashable, Sequence[Choice]], dict[Hashable, dict[Hashable, None]]]:
        """Finds the new states, nearest first, with their choices and what leads to them."""
        choices: dict[Hashable, Sequence[Choice]] = {}
        sources: dict[Hashable, dict[Hashable, None]] = defaultdict(dict)
        pending = deque(states)
        while pending and len(choices) < self._max_states:
            if (state := pending.popleft()) in self._values:
                continue
            found = self._expand(state)
            if isinstance(found, np.ndarray):
                self._values[state] = found
                continue
            choices[state], self._values[state] = found, self._nothing
            for ending in (ending for choice in found for ending in choice.endings):
                sources[ending.state][state] = None
                pending.append(ending.state)
        return choices, sources

    def _of_choice(self, choice: Choice) -> Floats:
        total = self._nothing - choice.cost
        for chance, seconds, state in choice.endings:
            later = self._values.get(state, self._nothing)
            if seconds and later is not self._nothing:
                kernel = self._kernel(seconds)
                later = np.correlate(np.append(later, np.full(len(kernel) - 1, later[-1])), kernel)
            total += chance * later
        return total

    def _kernel(self, duration: Distribution) -> Floats:
        if duration not in self._kernels:
            width = float(self.times[1] - self.times[0])
            self._kernels[duration] = np.trim_zeros(duration.binned(width, len(self.times)), "b")
        return self._kernels[duration]
