"""Facts that a topic shows."""

import math
from typing import Any, NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.comparison import Comparison


class Sensor(NamedTuple):
    """`lifetime` is the seconds for which a message counts; None until the next."""

    fact: Call
    topic: str
    field: str
    test: Comparison | None
    lifetime: float | None

    def shows(self, value: Any) -> bool | None:
        """Whether the fact holds, given the field's value. None if that is missing or NaN."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return None
        return self.test.holds(value) if self.test else bool(value)
