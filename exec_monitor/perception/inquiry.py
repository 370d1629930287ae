"""Questions to the camera, in a domain's names, that take several frames to answer."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.perception.scene import CAMERA
from exec_monitor.perception.vote import FRAMES, vote

Answers = Mapping[Call, bool | None]

# A search stops for what is in most of the last few frames, and not for one false detection.
_RECENT, _SIGHTINGS = 5, 3


class VisualAnswer(NamedTuple):
    """`answer` is None for not seen."""

    answer: bool | None
    confidence: float


class FactQuery:
    """Votes on facts. `questions` are the relations, between labels, to ask of each frame."""

    def __init__(
        self, facts: Iterable[Call], sight: PerceptionConfig, classes: Collection[str] | None = None
    ) -> None:
        """`classes` are the labels that the detector has, if that is known."""
        self._relations: dict[Call, Call] = {}
        self._found: dict[str, Call] = {}
        for fact in facts:
            relation = sight.relation(fact)
            if relation and not unknown_to(classes, relation.arguments, sight):
                self._relations[fact] = relation.bind(sight.labels)
                self._found |= _found(relation.arguments, sight)
        self.questions = frozenset({*self._relations.values(), *self._found.values()})
        self._frames: list[Answers] = []

    @property
    def is_complete(self) -> bool:
        """Whether it has all its frames."""
        return len(self._frames) >= FRAMES

    @property
    def missing(self) -> list[str]:
        """The objects that were looked for and are not in at least half of the frames."""
        return [
            name
            for name, found in self._found.items()
            if 2 * sum(bool(frame[found]) for frame in self._frames) < len(self._frames)
        ]

    def add(self, answers: Answers) -> None:
        """Takes one frame's answers to the questions."""
        self._frames.append(answers)

    def verdict(self, fact: Call) -> VisualAnswer | None:
        """None if the camera cannot tell, or gave no frame."""
        if fact not in self._relations or not self._frames:
            return None
        return VisualAnswer(*vote([frame[self._relations[fact]] for frame in self._frames]))


class ObjectSearch:
    """Strikes objects off its list as they come into view."""

    def __init__(self, objects: Iterable[str], sight: PerceptionConfig) -> None:
        self._found = _found(objects, sight)
        self._frames: deque[Answers] = deque(maxlen=_RECENT)
        self.questions = frozenset(self._found.values())
        self.missing = list(self._found)

    @property
    def has_looked(self) -> bool:
        """Whether any frame has come."""
        return bool(self._frames)

    @property
    def out_of_view(self) -> list[str]:
        """The missing objects that the latest frame does not show either."""
        return [x for x in self.missing if self._frames and not self._frames[-1][self._found[x]]]

    def add(self, answers: Answers) -> None:
        """Takes one frame's answers to the questions."""
        self._frames.append(answers)
        self.missing = [
            name
            for name in self.missing
            if sum(bool(frame[self._found[name]]) for frame in self._frames) < _SIGHTINGS
        ]


def unknown_to(
    classes: Collection[str] | None, objects: Sequence[str], sight: PerceptionConfig
) -> list[str]:
    """The objects that a detector with these classes can never see."""
    if classes is None:
        return []
    return [name for name in objects if sight.labels.get(name, name) not in (*classes, CAMERA)]


def _found(objects: Iterable[str], sight: PerceptionConfig) -> dict[str, Call]:
    return {name: Call("found", (sight.labels.get(name, name),)) for name in objects}
