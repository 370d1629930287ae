"""Reads an attempt's context from the topics that a domain file names, live or in a bag."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience.attempt import MAX_TEXT
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.fields import read_field
from exec_monitor.experience.observed_goal import Decoder

# A goal is seen a little after its start, so the latest message alone may be too new.
_HISTORY = 64


class _Message(NamedTuple):
    sent: float
    arrival: Moment
    data: bytes
    decode: Decoder


class TopicContext:
    """Holds the latest messages of some topics, and decodes one only when a goal starts.

    `namespace` is where relative topics are.
    """

    def __init__(self, fields: Sequence[ContextField] = (), namespace: str = "/") -> None:
        self._namespace = namespace.rstrip("/") + "/"
        self._messages: dict[str, deque[_Message]] = {}
        self.set_fields(fields)

    def set_fields(self, fields: Sequence[ContextField]) -> None:
        """Replaces the fields. The messages of the topics that stay are kept."""
        self.topics: dict[str, list[ContextField]] = {}
        for field in fields:
            prefix = "" if field.topic.startswith("/") else self._namespace
            self.topics.setdefault(prefix + field.topic, []).append(field)
        self._messages = {t: self._messages.get(t, deque(maxlen=_HISTORY)) for t in self.topics}
        self._problems: dict[str, str] = {}

    def on_message(
        self, topic: str, data: bytes, decode: Decoder, *, sent: float, arrival: Moment
    ) -> None:
        """Takes a serialised message. `sent` is on the sender's wall clock, which may be ahead."""
        self._messages[topic].append(_Message(min(sent, arrival.wall), arrival, data, decode))

    def at(self, moment: Moment) -> dict[str, str]:
        """Returns the values that held at a recent moment. Those that are unknown are left out."""
        values = {}
        for topic, fields in self.topics.items():
            earlier = (each for each in reversed(self._messages[topic]) if each.sent <= moment.wall)
            if (last := next(earlier, None)) is None:
                continue
            message = last.decode(last.data)
            for name, _, path, lifetime in fields:
                self._problems.pop(name, None)
                if message is None:
                    self._problems[name] = f"the messages of {topic} cannot be read"
                elif lifetime and _seconds_between(last.arrival, moment) > lifetime:
                    self._problems[name] = f"{topic} was silent for over {lifetime:g} s"
                elif (text := _as_text(read_field(message, path))) is None:
                    self._problems[name] = f"in {topic}, {path!r} is missing or NaN"
                else:
                    values[name] = text
        return values

    def silent_topics(self) -> list[str]:
        """Returns the topics that have had no message."""
        return [topic for topic, messages in self._messages.items() if not messages]

    def notes(self) -> Iterator[str]:
        """Yields why the latest goal lacked some of its context."""
        for name, problem in self._problems.items():
            yield f"The context {name!r} was left out: {problem}."


def _seconds_between(first: Moment, second: Moment) -> float:
    if first.ros is None or second.ros is None or first.era != second.era:
        return second.wall - first.wall
    return second.ros - first.ros


def _as_text(value: Any) -> str | None:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str | Integral):
        return clean_text(str(value)[:MAX_TEXT])[:MAX_TEXT]
    return f"{value:.6g}" if value is not None and math.isfinite(value) else None
