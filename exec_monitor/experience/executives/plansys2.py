"""Reads PlanSys2's reports on the actions of a plan, with no need for `plansys2_msgs`.

`action_execution_info` is sent once a second, and stops when the plan does. So it mostly misses the
end of the last action, which is the only one that can have failed. The feedback of `execute_plan`
holds the same reports, and does not miss it.
"""

import struct
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

from exec_monitor.experience.attempt import Attempt, Outcome, derived_id
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.features.cdr import CdrReader
from exec_monitor.experience.protocol import FEEDBACK_TYPE_SUFFIX

_NOT_EXECUTED, _EXECUTING = 1, 2
_OUTCOMES = {3: Outcome.FAILED, 4: Outcome.SUCCEEDED, 5: Outcome.CANCELLED}
# An action that is not reported for this many seconds has ended unseen.
_SILENCE = 10.0
_MAX_REMEMBERED = 10_000


class _Report(NamedTuple):
    """An `ActionExecutionInfo`. `start` is the plan's until a performer takes the action on."""

    status: int
    start: float
    latest: float
    full_name: str
    action: str
    arguments: tuple[str, ...]
    message: str

    @property
    def key(self) -> tuple[str, float]:
        return self.full_name, self.start


class PlanSys2Log:
    """Makes one attempt of each action of a plan, however often it is reported."""

    def __init__(self, namespace: str, robot: str) -> None:
        self._namespace, self._robot = namespace, robot
        self._statuses = OrderedDict[tuple[str, float], int]()
        self._running: dict[tuple[str, float], tuple[_Report, Moment]] = {}
        self._last_arrival = 0.0
        self._has_feedback = False

    def on_message(self, type_name: str, data: bytes, arrival: Moment) -> list[Attempt]:
        """Takes a serialised report or feedback, and returns the attempts that are now complete."""
        reader, count = CdrReader(data), 1
        try:
            if type_name.endswith(FEEDBACK_TYPE_SUFFIX):
                reader.numbers("B", 16)  # The goal's id.
                (count,) = reader.numbers("I")
                self._has_feedback = True
            reports = [_read_report(reader) for _ in range(count)]
        except struct.error:
            raise ExperienceError(f"They fit no known version of {type_name}.") from None
        self._last_arrival = arrival.wall
        attempts = [self._on_report(report, arrival) for report in reports]
        return [*filter(None, attempts), *self.take(0.0)]

    def take(self, silence: float) -> list[Attempt]:
        """Returns the actions that are lost, so many seconds after the last message."""
        limit = self._last_arrival + silence - _SILENCE
        lost = [key for key, (_, seen) in self._running.items() if seen.wall < limit]
        return [self._attempt(*self._running.pop(key), Outcome.LOST) for key in lost]

    def notes(self) -> Iterator[str]:
        """Yields what the log lacks."""
        if self._statuses and not self._has_feedback:
            yield (
                "There is no feedback of PlanSys2's execute_plan. Without it most failures are "
                "logged as lost, so chances come out too high. A bag needs --include-hidden-topics."
            )

    def _on_report(self, report: _Report, arrival: Moment) -> Attempt | None:
        before = self._statuses.get(report.key)
        if before in _OUTCOMES:
            return None
        self._statuses[report.key] = report.status
        if len(self._statuses) > _MAX_REMEMBERED:
            self._statuses.popitem(last=False)
        if report.status == _EXECUTING:
            self._running[report.key] = report, arrival
        if (outcome := _OUTCOMES.get(report.status)) is None:
            return None
        self._running.pop(report.key, None)
        if before != _NOT_EXECUTED or outcome is Outcome.SUCCEEDED:
            return self._attempt(report, arrival, outcome)
        # Its start is still the plan's, so no performer took it on.
        if outcome is Outcome.CANCELLED:
            return None
        unanswered = report._replace(start=report.latest, message="No performer answered.")
        return self._attempt(unanswered, arrival, outcome, Failure.NO_SERVER.value)

    def _attempt(self, report: _Report, seen: Moment, outcome: Outcome, code: str = "") -> Attempt:
        seconds = report.latest - report.start
        return Attempt(
            id=derived_id("plansys2", self._namespace, *report.key),
            robot=self._robot,
            action=report.action,
            arguments={str(n): value for n, value in enumerate(report.arguments, start=1)},
            start=report.start,
            wall_start=max(seen.wall - max(seconds, 0.0), 0.0) if seen.simulated else None,
            duration=seconds if seconds >= 0 else None,
            outcome=outcome,
            error_code=code,
            error_msg=report.message if outcome is Outcome.FAILED else "",
        )


def _read_report(reader: CdrReader) -> _Report:
    (status,), start, latest = reader.numbers("b"), reader.seconds(), reader.seconds()
    full_name, action = reader.text(), reader.text()
    arguments = tuple(reader.text() for _ in range(reader.numbers("I")[0]))
    reader.numbers("I", 3)  # The planned duration, and the share that is done.
    if arguments == (action,) and " " not in full_name:
        arguments = ()  # PlanSys2 gives an action with no arguments its own name for one.
    return _Report(status, start, latest, full_name, action, arguments, reader.text())
