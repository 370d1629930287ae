"""The simulated world: missions with deadlines, on the map of the real log.

Nothing here depends on a policy or on our models.
"""

import math
import random
from collections import Counter, defaultdict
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
RETRIES = 2  # How often an edge may be tried again, in the missions that allow it.
SECOND_VALUE = 0.5  # What the lesser goal is worth, in the missions that have one.
SECOND_DISTANCE = (0.4, 0.7)  # Its usual duration, as a share of the main goal's.

Route = tuple[str, ...]  # The names of its edges.
Draws = Mapping[str, Sequence[Attempt]]  # How each edge goes in one episode, on each try.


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


def retries_by_number(attempts: Sequence[Attempt]) -> dict[int, list[Attempt]]:
    """Groups the retries straight after a failure of the same edge, by their number."""
    retries, number = defaultdict(list), 0
    for last, attempt in pairwise(attempts):
        is_retry = last.action == attempt.action and last.outcome is Outcome.FAILED
        if number := (number + 1) * is_retry:
            retries[number].append(attempt)
    return retries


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

    def second_goal(self, mission: Mission) -> str:
        """Returns a seeded place that is about half as far as the mission's target."""
        usual = self.seconds(self.routes(mission.origin, mission.target, ())[0])
        others = (node for node in sorted(self._graph) if node != mission.origin)
        routes = {node: self.routes(mission.origin, node, ()) for node in others}
        shares = {node: self.seconds(found[0]) / usual for node, found in routes.items() if found}
        low, high = SECOND_DISTANCE
        suitable = [node for node, share in shares.items() if low <= share <= high]
        nearest = min(shares, key=lambda node: abs(shares[node] - (low + high) / 2))
        return str(random.Random(str(mission[:2])).choice(suitable or [nearest]))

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
        """Yields seeded episodes. In each, every edge goes as one of its real attempts did.

        Few edges have many retries, so a retry ends as one of any edge did. If it succeeds, it
        takes as long as one of this edge's successes.
        """
        tries, retries = first_tries(attempts), retries_by_number(attempts)
        rng, retry_rng = random.Random(seed), random.Random(f"retries {seed}")
        successes = {
            edge: [x for x in tries[edge] if x.outcome is Outcome.SUCCEEDED] or tries[edge]
            for edge in self.median_seconds
        }

        def retry(edge: str, number: int) -> Attempt:
            drawn = retry_rng.choice(retries[number])
            return (
                retry_rng.choice(successes[edge]) if drawn.outcome is Outcome.SUCCEEDED else drawn
            )

        for _ in range(count):
            yield {
                edge: [rng.choice(tries[edge]), *(retry(edge, n + 1) for n in range(RETRIES))]
                for edge in self.median_seconds
            }

    def best_route(self, mission: Mission, draws: Draws) -> Route:
        """Returns the quickest route whose edges all succeed in these draws, or an empty one."""

        def seconds(_origin: str, _target: str, edge: Mapping[str, str]) -> float | None:
            attempt = draws[edge["name"]][0]
            return attempt.duration if attempt.outcome is Outcome.SUCCEEDED else None

        paths = nx.single_source_dijkstra_path(self._graph, mission.origin, weight=seconds)
        return self._edges_along(paths.get(mission.target, ()))

    def _edges_along(self, nodes: Sequence[str]) -> Route:
        return tuple(self._graph.edges[pair]["name"] for pair in pairwise(nodes))


class Robot:
    """A simulated robot in one episode of a mission.

    An edge that has failed or been given up more than `retries` times is closed for the rest of the
    episode. `values` has what each goal is worth, and `target` is the one that it makes for.
    """

    def __init__(
        self, office: Office, mission: Mission, draws: Draws, retries: int = 0, second: str = ""
    ) -> None:
        self.office, self.mission, self.draws, self.retries = office, mission, draws, retries
        self.values = {mission.target: 1.0} | ({second: SECOND_VALUE} if second else {})
        self.seconds_left, self.node, self.target = mission.deadline, mission.origin, mission.target
        self.failures = Counter[str]()

    @property
    def is_under_way(self) -> bool:
        """Whether it has neither arrived nor missed the deadline."""
        return self.node != self.target and self.seconds_left >= 0

    @property
    def utility(self) -> float:
        """The value of its target if it has arrived in time, and otherwise 0."""
        return self.values[self.target] * (self.node == self.target and self.seconds_left >= 0)

    def routes(self, avoiding: Collection[str] = (), target: str = "") -> list[Route]:
        """Returns the quickest open routes from here to a target, quickest first."""
        closed = (edge for edge, count in self.failures.items() if count > self.retries)
        return self.office.routes(self.node, target or self.target, [*closed, *avoiding])

    def next_attempt(self, edge: str) -> Attempt:
        """Returns how an edge will go. Only the world may look, and no policy."""
        return self.draws[edge][self.failures[edge]]

    def drive(self, edge: str, timeout: float = math.inf) -> bool:
        """Drives along an edge, and returns whether it got there. If not, it turns back."""
        assert self.office.ends[edge][0] == self.node
        assert self.failures[edge] <= self.retries
        attempt = self.next_attempt(edge)
        seconds = attempt.duration or 0.0
        self.seconds_left -= min(seconds, timeout)
        if seconds <= timeout and attempt.outcome is Outcome.SUCCEEDED:
            self.node = self.office.ends[edge][1]
            return True
        self.seconds_left -= TURN_SECONDS
        self.failures[edge] += 1
        return False

    def follow(self, route: Route) -> None:
        """Drives along a route until it ends or an edge fails."""
        for edge in route:
            if not self.drive(edge):
                return
