"""Sums the weights of all paths through a chain, by removing its states one by one."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from exec_monitor.assessment.chain import Chain, ChainTooLargeError, Edge, State
from exec_monitor.assessment.solution import RunEnding

MAX_PRODUCTS = 300_000
MAX_HELD = 20_000


class Elimination:
    """The order in which to remove states. Planning it raises if the work would be too much."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.has_loop = False
        self.peak = 0  # The most weights that are held at once.
        self._steps: list[tuple[State, list[State]]] = []
        self._targets: dict[State, dict[Any, None]] = {}
        self._sources: dict[Any, dict[State, None]] = defaultdict(dict)
        for state in (chain.start, *chain.states):
            self._targets[state] = dict.fromkeys(edge.target for edge in state.edges)
            for target in self._targets[state]:
                self._sources[target][state] = None
        goes_back = any(
            isinstance(target, State) and target.instruction.order <= state.instruction.order
            for state in chain.states
            for target in self._targets[state]
        )
        held: dict[State, int] = {}
        products = total_held = 0
        # In the order of the script, a chain without loops costs one product an edge.
        for state in self._cheapest_first() if goes_back else chain.states:
            products += self._cost(state)
            total_held -= held.pop(state, 0)
            for source in self._remove(state):
                total_held += len(self._targets[source]) - held.get(source, 0)
                held[source] = len(self._targets[source])
            self.peak = max(self.peak, total_held)
            if products > MAX_PRODUCTS or self.peak > MAX_HELD:
                raise ChainTooLargeError

    def sum_paths(self, weigh: Callable[[Edge], Any]) -> dict[RunEnding | None, Any]:
        """The total weight of the paths to each ending. A path's is the product of its edges'.

        A weight is a number or an array, or None to leave the edge out.
        """
        rows: dict[State, dict[Any, Any]] = {}

        def row_of(state: State) -> dict[Any, Any]:
            if state not in rows:
                rows[state] = {}
                for edge in state.edges:
                    if (weight := weigh(edge)) is not None:
                        _add(rows[state], edge.target, weight)
            return rows[state]

        for state, sources in self._steps:
            outgoing = row_of(state)
            staying = outgoing.pop(state, None)
            for row in map(row_of, sources):
                if (incoming := row.pop(state, None)) is not None:
                    incoming = incoming if staying is None else incoming / (1 - staying)
                    for target, weight in outgoing.items():
                        _add(row, target, incoming * weight)
            del rows[state]
        return row_of(self.chain.start)

    def _cost(self, state: State) -> int:
        return len(self._sources[state]) * len(self._targets[state])

    def _cheapest_first(self) -> Iterator[State]:
        """Markowitz's rule. A cost is checked again when it comes to the top."""
        heap = [(self._cost(state), index, state) for index, state in enumerate(self.chain.states)]
        heapq.heapify(heap)
        while heap:
            cost, index, state = heapq.heappop(heap)
            if self._cost(state) > cost:
                heapq.heappush(heap, (self._cost(state), index, state))
            else:
                yield state

    def _remove(self, state: State) -> list[State]:
        """Joins the state's sources to its targets, and returns the sources."""
        targets, sources = self._targets.pop(state), self._sources.pop(state)
        if state in targets:
            self.has_loop = True
            del targets[state], sources[state]
        for source in sources:
            del self._targets[source][state]
            self._targets[source] |= targets
        for target in targets:
            del self._sources[target][state]
            self._sources[target] |= sources
        self._steps.append((state, list(sources)))
        return list(sources)


def _add(row: dict[Any, Any], target: object, weight: Any) -> None:
    row[target] = row[target] + weight if target in row else weight
