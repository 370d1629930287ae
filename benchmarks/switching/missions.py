"""The simulated world: missions with deadlines, on the map of the real log.

Nothing here depends on a policy or on our models.
"""

import math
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
EDGES = range(3, 9)  # How many edges a trip's quickest route may have.
ROUTES = 4  # How many routes are on offer at a node.
MAX_DETOUR = 2.0  # A trip's second route takes at most this many times as long as its first.
DEADLINES = {"tight": 1.25, "loose": 2.5}  # Multiples of the quickest route's usual duration.
TURN_SECONDS = 5.0  # To get back to an edge's origin, after it failed or was given up.

Route = tuple[str, ...]  # The names of its edges.
Draws = Mapping[str, Attempt]  # How each edge goes in one episode.


class Mission(NamedTuple):
    """A trip with a deadline. It is worth 1 if the robot arrives in time, and otherwise 0."""

    origin: str
    target: str
    kind: str
    deadline: float


def first_tries(attempts: Sequence[Attempt]) -> dict[str, list[Attempt]]:
    """Groups attempts by edge, leaving out the retries straight after a failure of that edge."""
    tries = defaultdict(list)
    for last, attempt in pairwise(attempts):
        if not (last.action == attempt.action and last.outcome is Outcome.FAILED):
            tries[attempt.action].append(attempt)
    return tries


class Office:
    """The map, which has the edges with enough attempts in both parts of the log.

    Its usual durations come from the earlier part.
    """

    def __init__(
        self,
        earlier: Sequence[Attempt],
        later: Sequence[Attempt],
        ends: Mapping[str, tuple[str, str]],
    ) -> None:
        self.ends = ends
        self.median_seconds: dict[str, float] = {}
        self._graph = nx.DiGraph()
        self._routes: dict[object, list[Route]] = {}
        later_tries = first_tries(later)
        for edge, tries in sorted(first_tries(earlier).items()):
            seconds = [a.duration or 0.0 for a in tries if a.outcome is Outcome.SUCCEEDED]
            if min(len(seconds), len(later_tries[edge])) >= MIN_ATTEMPTS:
                self.median_seconds[edge] = median(seconds)
                self._graph.add_edge(*ends[edge], name=edge, seconds=mean(seconds))

    def missions(self) -> list[Mission]:
        """Returns seeded trips that have a second route, each with every kind of deadline."""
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
        """Returns the few quickest routes by mean duration, quickest first."""
        key = origin, target, frozenset(avoided)
        if key not in self._routes:
            graph = nx.restricted_view(self._graph, (), [self.ends[edge] for edge in avoided])
            paths = nx.shortest_simple_paths(graph, origin, target, "seconds")
            self._routes[key] = [
                self._edges_along(path)
                for path in islice(paths if nx.has_path(graph, origin, target) else (), ROUTES)
            ]
        return self._routes[key]

    def seconds(self, route: Route) -> float:
        """Returns a route's usual duration, which is the sum of its edges' medians."""
        return sum(self.median_seconds[edge] for edge in route)

    def episodes(self, attempts: Sequence[Attempt], count: int, seed: str) -> Iterator[Draws]:
        """Yields seeded episodes. In each, every edge goes as one of its real attempts did."""
        tries, rng = first_tries(attempts), random.Random(seed)
        for _ in range(count):
            yield {edge: rng.choice(tries[edge]) for edge in self.median_seconds}

    def best_route(self, mission: Mission, draws: Draws) -> Route:
        """Returns the quickest route whose edges all succeed in these draws, or an empty one."""

        def seconds(_origin: str, _target: str, edge: Mapping[str, str]) -> float | None:
            attempt = draws[edge["name"]]
            return attempt.duration if attempt.outcome is Outcome.SUCCEEDED else None

        paths = nx.single_source_dijkstra_path(self._graph, mission.origin, weight=seconds)
        return self._edges_along(paths.get(mission.target, ()))

    def _edges_along(self, nodes: Sequence[str]) -> Route:
        return tuple(self._graph.edges[pair]["name"] for pair in pairwise(nodes))


class Robot:
    """A simulated robot in one episode of a mission.

    An edge that has failed or been given up is closed for the rest of the episode.
    """

    def __init__(self, office: Office, mission: Mission, draws: Draws) -> None:
        self.office, self.mission, self.draws = office, mission, draws
        self.seconds_left = mission.deadline
        self._node = mission.origin
        self._closed: list[str] = []

    @property
    def is_under_way(self) -> bool:
        """Whether it has neither arrived nor missed the deadline."""
        return self._node != self.mission.target and self.seconds_left >= 0

    @property
    def utility(self) -> float:
        """1 if it has arrived in time, and otherwise 0."""
        return float(self._node == self.mission.target and self.seconds_left >= 0)

    def routes(self, avoiding: str | None = None) -> list[Route]:
        """Returns the quickest open routes from here to the target, quickest first."""
        avoided = self._closed if avoiding is None else [*self._closed, avoiding]
        return self.office.routes(self._node, self.mission.target, avoided)

    def drive(self, edge: str, timeout: float = math.inf) -> bool:
        """Drives along an edge, and returns whether it got there. If not, it turns back."""
        attempt = self.draws[edge]
        seconds = attempt.duration or 0.0
        self.seconds_left -= min(seconds, timeout)
        if seconds <= timeout and attempt.outcome is Outcome.SUCCEEDED:
            self._node = self.office.ends[edge][1]
            return True
        self.seconds_left -= TURN_SECONDS
        self._closed.append(edge)
        return False

    def follow(self, route: Route) -> None:
        """Drives along a route until it ends or an edge fails."""
        for edge in route:
            if not self.drive(edge):
                return
