"""Feeds an action's stored attempts to a learner, each with what the earlier ones said of it."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import islice, takewhile

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.models.in_flight.learner import (
    WINDOW,
    InFlightLearner,
    failures_inside,
    predict_start,
)
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.playback import play
from exec_monitor.models.in_flight.stopping import checks
from exec_monitor.models.model import DEFAULT_MODEL, MODELS
from exec_monitor.models.observation import Observation, observe
from exec_monitor.models.time_left import TimeLeft

_MAX_GOALS_BEHIND = 2
_MAX_INNER_FAILURES = 3_000


def stored_failures(
    store: Reader, domain: Domain, actions: Iterable[str], since: float
) -> list[Observation]:
    """Returns these actions' latest failures since a calendar time, by start."""
    failures = [
        observe(attempt, domain)
        for action in actions
        for attempt in store.recent(
            _MAX_INNER_FAILURES, action=action, outcome=Outcome.FAILED, since=since
        )
    ]
    return sorted(failures, key=lambda failure: failure.start)


class Replay:
    """Learns the in-flight model from `attempts`, which its owner goes on adding to.

    The assessor's model has already learned them, so its predictions would look too good.
    `inner_failures` gives the failures of the inner actions since a calendar time, by start.
    """

    _DEPTH: int | None = WINDOW  # How many of the latest attempts are learned, if not all.

    def __init__(
        self,
        action: str,
        attempts: Sequence[Attempt],
        domain: Domain,
        inner_failures: Callable[[float], Sequence[Observation]],
    ) -> None:
        self.attempts = attempts
        self.learner = InFlightLearner(action)
        self._domain = domain
        self._read_failures = inner_failures
        self._failures: Callable[[], Sequence[Observation]] = list
        self._start_model = MODELS[DEFAULT_MODEL]()
        self._last: Attempt | None = None
        self._newest: Attempt | None = None

    def catch_up(self, until: float) -> bool:
        """Learns new attempts until a time on the steady clock. Returns whether none is left."""
        new = takewhile(lambda attempt: attempt is not self._last, reversed(self.attempts))
        unlearned = list(islice(new, self._DEPTH))
        if unlearned and unlearned[0] is not self._newest:
            self._newest = unlearned[0]
            self._failures = cache(partial(self._read_failures, self.attempts[0].happened))
        while unlearned:
            self._learn(unlearned[-1], observe(unlearned[-1], self._domain))
            self._last = unlearned.pop()
            if time.monotonic() >= until:
                break
        return not unlearned

    def model(self) -> InFlightModel | None:
        """Returns the model, or None if nothing beats the clock."""
        return self.learner.model(lambda _: self._failures())

    def start_of(self, goal: Observation) -> TimeLeft | None:
        """Predicts a goal as it starts, from the attempts that have been learned."""
        return predict_start(self._start_model, goal)

    def _learn(self, attempt: Attempt, goal: Observation) -> None:
        start = self.start_of(goal)
        self._judge(attempt, goal, start)
        self.learner.learn(attempt, goal, start)
        self._start_model.learn(goal)

    def _judge(self, attempt: Attempt, goal: Observation, start: TimeLeft | None) -> None:
        """Does nothing, since the model needs no more than the prediction at the start."""


class Study(Replay):
    """Also learns when to give up, by playing each attempt to the model of its time."""

    _DEPTH = None

    @property
    def is_current(self) -> bool:
        """Whether it has learned all attempts but the last few."""
        latest = islice(reversed(self.attempts), _MAX_GOALS_BEHIND + 1)
        return any(attempt is self._last for attempt in latest)

    def _judge(self, attempt: Attempt, goal: Observation, start: TimeLeft | None) -> None:
        chances = []
        if start and (seconds := list(checks(goal.duration or 0.0))):
            model = self.model()
            failures = failures_inside(goal, self._failures()) if model else []
            played = play(attempt, start, model, failures, seconds)
            chances = [(second, left.chance) for second, left, is_informed in played if is_informed]
        giving_up = self.learner.giving_up
        giving_up.learn(goal, chances, giving_up.rule if chances else None)
