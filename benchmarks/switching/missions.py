"""Deadline missions on the real log's map. Nothing here depends on a policy or on our models."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice, pairwise, permutations
from statistics import mean, median
from typing import NamedTuple

import networkx as nx

from exec_monitor.experience import Attempt, Outcome

MIN_ATTEMPTS = 3
TRIPS = 30
EDGES = range(3, 9)
ROUTES = 4
MAX_DETOUR = 2.0
DEADLINES = {"tight": 1.25, "loose": 2.5}  # Times the quickest route's usual seconds.
TURN_SECONDS = 5.0  # To get back to an edge's origin, after it failed or was given up.

Route = tuple[str, ...]
Draws = Mapping[str, Attempt]


class Mission(NamedTuple):
    """Worth 1 if the robot arrives in time, and otherwise nothing."""

    origin: str
    target: str
    kind: str
    deadline: float


def first_tries(attempts: Sequence[Attempt]) -> dict[str, list[Attempt]]:
    """Each edge's attempts, without the retries straight after a failure of that edge."""
    tries = defaultdict(list)
    for last, attempt in pairwise(attempts):
        if not (last.action == attempt.action and last.outcome is Outcome.FAILED):
            tries[attempt.action].append(attempt)
    return tries


class Office:
    """The edges with enough attempts in both parts of the log. Times are from the earlier part."""

    def __init__(
        self,
        earlier: Sequence[Attempt],
        later: Sequence[Attempt],
        ends: Mapping[str, tuple[str, str]],
    ) -> None:
        self.ends = ends
        self.usual: dict[str, float] = {}
        self._graph = nx.DiGraph()
        self._routes: dict[object, list[Route]] = {}
        later_tries = first_tries(later)
        for edge, tries in sorted(first_tries(earlier).items()):
            seconds = [a.duration or 0.0 for a in tries if a.outcome is Outcome.SUCCEEDED]
            if min(len(seconds), len(later_tries[edge])) >= MIN_ATTEMPTS:
                self.usual[edge] = median(seconds)
                self._graph.add_edge(*ends[edge], name=edge, seconds=mean(seconds))

    def missions(self) -> list[Mission]:
        """Seeded trips that have a second route, each with every kind of deadline."""
        trips = list(permutations(sorted(self._graph), 2))
        random.Random(0).shuffle(trips)
        found = ((trip, self.routes(*trip, ())) for trip in trips)
        suitable = (
            (trip, self.seconds(routes[0]))
            for trip, routes in found
            if len(routes) > 1
            and len(routes[0]) in EDGES
            and self.seconds(routes[1]) <= MAX_DETOUR * self.seconds(routes[0])
        )
        return [
            Mission(*trip, kind, slack * seconds)
            for trip, seconds in islice(suitable, TRIPS)
            for kind, slack in DEADLINES.items()
        ]

    def routes(self, origin: str, target: str, avoided: Collection[str]) -> list[Route]:
        """The quickest few by mean time, quickest first."""
        key = origin, target, frozenset(avoided)
        if key not in self._routes:
            graph = nx.restricted_view(self._graph, (), [self.ends[edge] for edge in avoided])
            paths = nx.shortest_simple_paths(graph, origin, target, "seconds")
            self._routes[key] = [
                tuple(graph.edges[pair]["name"] for pair in pairwise(path))
                for path in islice(paths if nx.has_path(graph, origin, target) else (), ROUTES)
            ]
        return self._routes[key]

    def seconds(self, route: Route) -> float:
        """The sum of the edges' medians."""
        return sum(self.usual[edge] for edge in route)

    def episodes(self, attempts: Sequence[Attempt], count: int, seed: str) -> Iterator[Draws]:
        """In each, every edge goes as one of its real attempts did."""
        tries, dice = first_tries(attempts), random.Random(seed)
        for _ in range(count):
            yield {edge: dice.choice(tries[edge]) for edge in self.usual}

    def best_possible(self, mission: Mission, draws: Draws) -> float:
        """The utility of a robot that knows every draw beforehand, and may take any route."""

        def seconds(_origin: str, _target: str, edge: Mapping[str, str]) -> float | None:
            attempt = draws[edge["name"]]
            return attempt.duration if attempt.outcome is Outcome.SUCCEEDED else None

        reached = nx.single_source_dijkstra_path_length(
            self._graph, mission.origin, mission.deadline, seconds
        )
        return float(mission.target in reached)
