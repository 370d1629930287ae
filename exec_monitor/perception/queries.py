"""Queries that take several frames to answer: whether facts hold, and whether objects are found.

A query is made in the domain's names. Its `questions` are the relations to test in each frame, in
the detector's labels.
"""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.perception.scene import CAMERA
from exec_monitor.perception.vote import FRAMES, vote

Answers = Mapping[Call, bool | None]

# A search stops for what is in most of the last few frames, and not for one false detection.
_RECENT_FRAMES, _MIN_DETECTIONS = 5, 3


class VisualAnswer(NamedTuple):
    """The result of the vote on one fact. `answer` is None for not seen."""

    answer: bool | None
    confidence: float


class FactQuery:
    """Decides whether some facts hold, by a vote over frames.

    `classes` are the labels that the detector has, if those are known.
    """

    def __init__(
        self,
        facts: Iterable[Call],
        config: PerceptionConfig,
        classes: Collection[str] | None = None,
    ) -> None:
        self._relations: dict[Call, Call] = {}
        self._found: dict[str, Call] = {}
        for fact in facts:
            relation = config.relation(fact)
            if relation and not undetectable(classes, relation.arguments, config):
                self._relations[fact] = relation.bind(config.labels)
                self._found |= _found_questions(relation.arguments, config)
        self.questions = frozenset({*self._relations.values(), *self._found.values()})
        self._frames: list[Answers] = []

    @property
    def is_complete(self) -> bool:
        """Whether it has all the frames for its vote."""
        return len(self._frames) >= FRAMES

    @property
    def missing(self) -> list[str]:
        """The objects that were detected in fewer than half of the frames."""
        return [
            name
            for name, found in self._found.items()
            if 2 * sum(bool(frame[found]) for frame in self._frames) < len(self._frames)
        ]

    def add(self, answers: Answers) -> None:
        """Adds one frame's answers to the questions."""
        self._frames.append(answers)

    def result(self, fact: Call) -> VisualAnswer | None:
        """Returns the vote on a fact, or None if the camera cannot see it or gave no frame."""
        if fact not in self._relations or not self._frames:
            return None
        return VisualAnswer(*vote([frame[self._relations[fact]] for frame in self._frames]))


class ObjectSearch:
    """Tracks which of the objects of a search are still `missing`."""

    def __init__(self, objects: Iterable[str], config: PerceptionConfig) -> None:
        self._found = _found_questions(objects, config)
        self._frames: deque[Answers] = deque(maxlen=_RECENT_FRAMES)
        self.questions = frozenset(self._found.values())
        self.missing = list(self._found)

    @property
    def has_frames(self) -> bool:
        """Whether any frame has come."""
        return bool(self._frames)

    @property
    def out_of_view(self) -> list[str]:
        """The missing objects that the latest frame does not show either."""
        return [x for x in self.missing if self._frames and not self._frames[-1][self._found[x]]]

    def add(self, answers: Answers) -> None:
        """Adds one frame's answers to the questions."""
        self._frames.append(answers)
        self.missing = [
            name
            for name in self.missing
            if sum(bool(frame[self._found[name]]) for frame in self._frames) < _MIN_DETECTIONS
        ]


def undetectable(
    classes: Collection[str] | None, objects: Sequence[str], config: PerceptionConfig
) -> list[str]:
    """Returns the objects that a detector with these classes can never see."""
    if classes is None:
        return []
    return [name for name in objects if config.labels.get(name, name) not in (*classes, CAMERA)]


def _found_questions(objects: Iterable[str], config: PerceptionConfig) -> dict[str, Call]:
    return {name: Call("found", (config.labels.get(name, name),)) for name in objects}
