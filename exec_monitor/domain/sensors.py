"""The sensors of a domain file, which map fields of topics to facts."""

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
