"""Runs the sources of features for the goals of one action."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

from exec_monitor.experience.attempt import is_storable
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.features import SOURCES
from exec_monitor.experience.features.source import (
    FEATURE_SECONDS,
    ActionInfo,
    FeatureSource,
    Findings,
    GoalRun,
    GoalStart,
    Timed,
)
from exec_monitor.experience.observed_goal import Decoder, FeedbackSampler, ObservedGoal

# Messages are handled in batches, so some of a goal's may come before its status, or after that
# of later goals. This many of each source's messages, and of goals, are held ready for that.
_RECENT = 32
_SECONDS_BEFORE = 10.0
# By then, messages that were sent in the first second have arrived.
_SETTLED = FEATURE_SECONDS + 1.0


class _Heard(NamedTuple):
    source: FeatureSource
    at: Moment
    value: object


@dataclass
class _Opening:
    """What was heard around the start of one goal."""

    start: Moment
    took_over: bool
    previous_feedback: bytes | None
    heard: list[_Heard]
    features: dict[str, float] | None = None

    def elapsed(self, at: Moment) -> float:
        """Returns the seconds from the start to a moment, or infinity if they are unknown."""
        if at.ros is None or self.start.ros is None or at.era != self.start.era:
            return math.inf
        # A simulator's clock moves in steps. Within one, the wall clock still gives the order.
        return at.ros - self.start.ros or math.copysign(1e-9, at.wall - self.start.wall)

    def offer(self, heard: _Heard) -> None:
        if -_SECONDS_BEFORE <= self.elapsed(heard.at) <= FEATURE_SECONDS:
            self.heard.append(heard)


class FeatureCollector:
    """Holds what was heard as each goal began, and has the sources interpret it."""

    def __init__(self) -> None:
        self._sources = [kind() for kind in SOURCES]
        self._recent = {source: deque[_Heard](maxlen=_RECENT) for source in self._sources}
        self._topics: dict[str, FeatureSource] = {}
        self._openings = WeakKeyDictionary[ObservedGoal, _Opening]()
        self._latest_openings = deque[_Opening](maxlen=_RECENT)
        self._latest_feedback = FeedbackSampler()
        self._previous_feedback: bytes | None = None

    def choose_topics(self, action: ActionInfo, topics: Mapping[str, str]) -> list[str]:
        """Takes the topics that exist with their types, and returns those that it wants to hear."""
        self._topics = {
            topic: source
            for source in self._applying(action)
            for topic, type_name in topics.items()
            if type_name.endswith(source.topic_type) and source.listens_to(action, topic)
        }
        return list(self._topics)

    def on_message(self, topic: str, message: bytes, at: Moment, decode: Decoder) -> None:
        """Takes a serialised message of any topic."""
        source = self._topics.get(topic)
        if source and (value := source.read(message, decode)) is not None:
            self._recent[source].append(heard := _Heard(source, at, value))
            for opening in self._latest_openings:
                opening.offer(heard)

    def on_start(self, goal: ObservedGoal, *, took_over: bool) -> None:
        """Takes a goal that was seen to start just now. Any other goal has no features."""
        if messages := self._latest_feedback.messages():
            self._previous_feedback = messages[-1][1]
        self._latest_feedback = goal.feedback
        opening = _Opening(goal.first_seen, took_over, self._previous_feedback, [])
        self._openings[goal] = opening
        self._latest_openings.append(opening)
        for heard in chain.from_iterable(self._recent.values()):
            opening.offer(heard)

    def features(
        self, action: ActionInfo, goal: ObservedGoal, decode: Decoder | None
    ) -> dict[str, float]:
        """Returns what a goal showed in its first second, or up to its end if that came sooner."""
        opening, sources = self._openings.get(goal), self._applying(action)
        if opening is None or not sources:
            return {}
        if opening.features is not None:
            return opening.features
        ran = opening.elapsed(goal.end or goal.last_running)
        until = min(ran, FEATURE_SECONDS) if goal.end else FEATURE_SECONDS
        feedback = _feedback(goal, opening.start.ros, decode, until)
        previous = decode(raw) if decode and (raw := opening.previous_feedback) else None
        found = Findings()
        for source in sources:
            heard = [Timed(opening.elapsed(at), v) for by, at, v in opening.heard if by is source]
            start = GoalStart(
                goal.id,
                feedback,
                previous,
                [each for each in heard if each.elapsed <= until],
                has_topic=source in self._topics.values(),
                is_complete=FEATURE_SECONDS <= ran < math.inf,
                took_over=opening.took_over,
            )
            source.describe(action, start, found)
        features = _storable(found.features())
        if ran >= _SETTLED:
            opening.features = features
        return features

    def measurements(
        self, action: ActionInfo, goal: ObservedGoal, decode: Decoder | None, *, has_succeeded: bool
    ) -> dict[str, float]:
        """Returns what is known of a goal only now that it has ended."""
        if not (sources := self._applying(action)):
            return {}
        start = goal.first_seen.ros if goal.start is None else goal.start
        # A lost goal's duration runs to its last sign of life, which is not its end.
        duration = goal.duration if goal.state else None
        run = GoalRun(_feedback(goal, start, decode, math.inf), duration, has_succeeded)
        return _storable({k: v for each in sources for k, v in each.measure(action, run).items()})

    def notes(self, action: ActionInfo) -> Iterator[str]:
        """Yields a sentence for each source that lacks its topic or its type."""
        for source in self._applying(action):
            if note := source.note(action, has_topic=source in self._topics.values()):
                yield note

    def _applying(self, action: ActionInfo) -> list[FeatureSource]:
        return [source for source in self._sources if source.applies_to(action)]


def _feedback(
    goal: ObservedGoal, start: float | None, decode: Decoder | None, until: float
) -> list[Timed]:
    if start is None or decode is None:
        return []
    return [
        Timed(time - start, message)
        for time, raw in goal.feedback.messages()
        if time is not None and time - start <= until and (message := decode(raw)) is not None
    ]


def _storable(numbers: Mapping[str, float]) -> dict[str, float]:
    """Rounds to a precision that robots have. A wild number must not cost the whole attempt."""
    kept = {name: round(float(value), 4) for name, value in numbers.items() if is_storable(value)}
    halves = {name[:-1] for name in numbers.keys() - kept.keys() if name.endswith(("_x", "_y"))}
    return {name: value for name, value in kept.items() if name[:-1] not in halves}
