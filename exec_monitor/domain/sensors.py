"""The sensors of a domain file, and its `context`, which both read fields of topics."""

import math
from typing import Any, NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.comparison import Comparison


class Sensor(NamedTuple):
    """Maps one field of a topic to a fact.

    A message is valid for `lifetime` seconds, or until the next message if that is None.
    """

    fact: Call
    topic: str
    field: str
    test: Comparison | None
    lifetime: float | None

    def shows(self, value: Any) -> bool | None:
        """Returns whether the fact holds for a field's value, or None if it is missing or NaN."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return None
        return self.test.holds(value) if self.test else bool(value)


class ContextField(NamedTuple):
    """Maps one field of a topic to a name in each attempt's context. `lifetime` is a sensor's."""

    name: str
    topic: str
    field: str
    lifetime: float | None
