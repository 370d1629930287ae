"""Reads the line that Nav2 logs as a trip begins, which is all there is if it finds no path."""

import re
import struct
from typing import NamedTuple

from exec_monitor.experience.features.cdr import CdrReader
from exec_monitor.experience.features.position import Position
from exec_monitor.experience.features.source import ActionInfo, FeatureSource, Findings, GoalStart
from exec_monitor.experience.observed_goal import Decoder

_WORDS = "Begin navigating from current location"
_POINT = r"\((-?\d{1,12}[.,]\d+), (-?\d{1,12}[.,]\d+)\)"
_LINE = re.compile(rf"{_WORDS}(?: {_POINT})?(?: through \d+ poses)? to {_POINT}")
# The line and the status are sent together, and a recorder may get them in either order.
_EARLIEST = -0.05
_SAME_SPOT = 0.3


class _Line(NamedTuple):
    namespace: str
    start: Position | None
    destination: Position


class LogLine(FeatureSource):
    """Gives a trip's start and destination, where nothing better has."""

    topic_type = "rcl_interfaces/msg/Log"

    def applies_to(self, action: ActionInfo) -> bool:
        return action.is_trip and not action.is_actionlib

    def listens_to(self, action: ActionInfo, topic: str) -> bool:
        return topic in ("/rosout", action.namespace + "rosout")

    def read(self, message: bytes, decode: Decoder) -> _Line | None:
        if _WORDS.encode() not in message:
            return None
        reader = CdrReader(message)
        try:
            reader.numbers("I", 2)  # The stamp.
            reader.numbers("B")  # The level.
            logger, match = reader.text(), _LINE.match(reader.text())
        except struct.error:
            return None
        if not match:
            return None
        *start, x, y = (float(text.replace(",", ".")) for text in match.groups() if text)
        namespace = "".join(f"/{part}" for part in logger.split(".")[:-1]) + "/"
        return _Line(namespace, Position(start[0], start[1]) if start else None, Position(x, y))

    def describe(self, action: ActionInfo, goal: GoalStart, found: Findings) -> None:
        def is_ours(line: _Line) -> bool:
            # All robots share the topic. The position finds a server whose action was remapped.
            if line.namespace == action.namespace:
                return True
            is_above = action.namespace.startswith(line.namespace)
            here, there = found.start, line.start
            return bool(is_above and here and there and here.distance(there) <= _SAME_SPOT)

        lines = [each for each in goal.heard if each.elapsed >= _EARLIEST and is_ours(each.value)]
        if lines:
            line = min(lines, key=lambda each: abs(each.elapsed)).value
            frame = found.start.frame if found.start else ""
            found.start = found.start or line.start
            found.destination = found.destination or line.destination._replace(frame=frame)

    def note(self, action: ActionInfo, *, has_topic: bool) -> str:
        return "" if has_topic else "Without /rosout, a goal with no path may have no destination."
