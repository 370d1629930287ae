"""Converts logged attempts to the observations that models learn from, and orders them in time."""

import heapq
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from exec_monitor.domain import Domain
from exec_monitor.domain.scripts import Action
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.failures import Failure, failure_of, server_outcome, timeout_in
from exec_monitor.models.declarations import argument_values, precondition_held

# Tells an action's attempts apart by their arguments, by which alternative of the precondition
# held, and by their features. That of `put(cup, shelf)` is `(("0", "cup"), ("1", "shelf"))`.
ContextKey = tuple[tuple[str, str], ...]

_PRECONDITION = "precondition"
_TIMEOUT_TOLERANCE = 1.001  # An error message rounds the timeout that it names.
_ROUNDING_SECONDS = 1e-6
# A simulated clock ticks at least this often, and runs at most this many times too slowly.
_MAX_TICK_SECONDS, _MAX_SLOWDOWN = 0.1, 100.0


class Observation(NamedTuple):
    """Holds one attempt, interpreted as a step of the action as the domain declares it now.

    `outcome` says whether the step succeeded, and `failure` says why not. `server_outcome` is how
    the server ended the attempt, which decides what its duration is a sample of. `start` and `end`
    are calendar seconds. If the robot's clock is simulated, `sim_start` is the start on that clock.
    """

    action: str
    context_key: ContextKey
    outcome: Outcome
    duration: float | None
    start: float
    end: float
    robot: str
    failure: Failure | None
    server_outcome: Outcome | None
    sim_start: float | None = None

    @property
    def succeeded(self) -> bool:
        """Returns whether the step succeeded."""
        return self.outcome is Outcome.SUCCEEDED

    @property
    def robot_start(self) -> float:
        """Returns the start on the robot's own clock, which may be simulated."""
        return self.start if self.sim_start is None else self.sim_start

    def matches(self, context_key: ContextKey) -> bool:
        """Returns whether the attempt is of the key's call. All match a key with no arguments."""
        return {*call_key(context_key)} <= {*self.context_key}


def observe(attempt: Attempt, domain: Domain) -> Observation:
    """Interprets a logged attempt with its action's present parameters and timeout."""
    action = domain.actions.get(attempt.action)
    start = end = attempt.happened
    if attempt.wall_start is None:
        end += attempt.duration or 0.0
    failure = failure_of(attempt, action.binding.timeout if action else None)
    outcome = Outcome.FAILED if failure else attempt.outcome
    if action and _had_shorter_timeout(attempt, action):
        outcome = Outcome.CANCELLED
    return Observation(
        action=attempt.action,
        context_key=logged_context_key(attempt, action),
        outcome=outcome,
        duration=attempt.duration,
        start=start,
        end=end,
        robot=attempt.robot,
        failure=failure,
        server_outcome=server_outcome(attempt),
        sim_start=None if attempt.wall_start is None else attempt.start,
    )


def _had_shorter_timeout(attempt: Attempt, action: Action) -> bool:
    """Returns whether it ran into a timeout that has since been raised, so might succeed now."""
    then, now = timeout_in(attempt), action.binding.timeout
    return then is not None and (now is None or now > then * _TIMEOUT_TOLERANCE)


def make_context_key(
    arguments: Sequence[str],
    action: Action | None,
    disjunct: int | None,
    features: Mapping[str, float] | None = None,
) -> ContextKey:
    """Returns a call's key. `disjunct` is the alternative of the precondition that holds."""
    key = tuple((str(index), value) for index, value in enumerate(arguments))
    if action and len(action.pre.disjuncts) > 1 and disjunct is not None:
        key += ((_PRECONDITION, str(disjunct)),)
    if features:
        key += tuple((name, f"{x:.6g}") for name, x in sorted(features.items()) if is_feature(name))
    return key


def is_feature(name: str) -> bool:
    """Returns whether an entry of a key is a feature, and not a part of the call."""
    return not (name.isdecimal() or name == _PRECONDITION)


def call_key(context_key: ContextKey) -> ContextKey:
    """Returns a key without its features."""
    if not context_key or not is_feature(context_key[-1][0]):
        return context_key
    return tuple(entry for entry in context_key if not is_feature(entry[0]))


def logged_context_key(attempt: Attempt, action: Action | None) -> ContextKey:
    """Returns a logged attempt's key."""
    values = argument_values(attempt.arguments, action)
    disjunct = precondition_held(attempt, action, values) if action else None
    return make_context_key(list(values.values()), action, disjunct, attempt.features)


def feature_names(context_key: ContextKey) -> tuple[str, ...]:
    """Returns the names of a key's features."""
    return tuple(name for name, _ in context_key[len(call_key(context_key)) :])


def only_entries(context_key: ContextKey, names: Container[str]) -> ContextKey:
    """Returns the entries of a key that have these names."""
    return tuple(entry for entry in context_key if entry[0] in names)


def arguments_in(context_key: ContextKey) -> tuple[str, ...]:
    """Returns the arguments in a key, in order."""
    return tuple(value for name, value in context_key if name.isdecimal())


def had_ended(earlier: Observation, later: Observation) -> bool:
    """Returns whether one attempt had ended when another began.

    An attempt with no duration ends just after it starts. Of two attempts that began at the same
    instant, neither had ended when the other began.
    """
    gap = later.start - earlier.start
    is_same_robot = earlier.robot == later.robot
    if is_same_robot and earlier.sim_start is not None and later.sim_start is not None:
        sim_gap = later.sim_start - earlier.sim_start
        if sim_gap < 0 or gap > _MAX_SLOWDOWN * (sim_gap + _MAX_TICK_SECONDS):
            return gap > 0  # The simulator has restarted.
        gap = sim_gap if gap >= 0 else 0.0
    return gap > 0 and gap >= (earlier.duration or 0.0) - _ROUNDING_SECONDS


def starts_and_ends(observations: Iterable[Observation]) -> Iterator[tuple[Observation, bool]]:
    """Yields each attempt twice, in order of time: with False at its start and True at its end.

    `observations` must be in order of their starts.
    """
    # One heap for each robot's simulated clock and one for the calendar, by the time of ending.
    running: dict[str | None, list[tuple[float, int, Observation]]] = defaultdict(list)
    for number, observation in enumerate(observations):
        for heap in running.values():
            while heap and had_ended(heap[0][-1], observation):
                yield heapq.heappop(heap)[-1], True
        yield observation, False
        clock = None if observation.sim_start is None else observation.robot
        end = observation.robot_start + (observation.duration or 0.0)
        heapq.heappush(running[clock], (end, number, observation))
    for heap in running.values():
        yield from ((entry[-1], True) for entry in sorted(heap))


def in_order_of_ending(attempts: Iterable[Attempt], domain: Domain) -> Iterator[Observation]:
    """Yields observations in the order in which they are learned, from attempts oldest first."""
    events = starts_and_ends(observe(attempt, domain) for attempt in attempts)
    return (observation for observation, has_ended in events if has_ended)
