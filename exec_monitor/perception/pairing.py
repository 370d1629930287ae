"""Matches each picture with the depth image of the same moment."""

from collections import deque
from typing import Generic, TypeVar

Picture = TypeVar("Picture")
Depth = TypeVar("Depth")

MAX_SKEW = 0.1
# A detector's boxes come late, so depth is kept for two seconds at 30 Hz.
_KEPT_DEPTHS, _KEPT_PICTURES = 60, 10


class Pairing(Generic[Picture, Depth]):
    """A picture is a colour image or the boxes found in one. Nothing is handed out twice."""

    def __init__(self) -> None:
        self._pictures: deque[tuple[float, Picture]] = deque(maxlen=_KEPT_PICTURES)
        self._depths: deque[tuple[float, Depth]] = deque(maxlen=_KEPT_DEPTHS)

    def add_picture(self, stamp: float, picture: Picture) -> None:
        """Stamps are seconds."""
        self._pictures.append((stamp, picture))

    def add_depth(self, stamp: float, depth: Depth) -> None:
        """Stamps are seconds."""
        self._depths.append((stamp, depth))

    def take(self) -> tuple[Picture, Depth] | None:
        """The latest pair. What came before it is dropped."""
        for index, (stamp, picture) in reversed(list(enumerate(self._pictures))):
            skews = [(abs(stamp - other), -age) for age, (other, _) in enumerate(self._depths)]
            if skews and (best := min(skews))[0] <= MAX_SKEW:
                depths = [self._depths.popleft()[1] for _ in range(1 - best[1])]
                for _ in range(index + 1):
                    self._pictures.popleft()
                return picture, depths[-1]
        return None
