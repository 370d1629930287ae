"""The Insertion tab: force and torque, the chance of failure, and what preemption has saved."""

import math
import time
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from exec_monitor.common.wording import percent, span
from exec_monitor.dashboard.components import (
    TabView,
    TextLabel,
    TitledBox,
    missing_node_hint,
    stack,
)
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import SHOWN_SECONDS, RobotLink
from exec_monitor.dashboard.table import Row, TextTable

_SILENCE_SECONDS, _GAP_SECONDS = 3.0, 0.5


class InsertionView(TabView):
    """Shows the state of preemption for each action, and plots of the last half minute."""

    TITLE = "Insertion"
    WANTS_SENSOR = True

    def __init__(self) -> None:
        super().__init__()
        self.table = TextTable(
            *("Action", "Preemption", ">Expected saving", ">Preempted", ">Time saved, estimated"),
            "Verdicts checked",
        )
        self.force, self.torque = Plot("", "Force, N"), Plot("", "Torque, Nm")
        self.chance, self.verdict = (
            Plot("Time relative to now, s", "Failure, %"),
            TextLabel(is_bold=True),
        )
        self.chance.setYRange(0, 100)
        for plot in (self.force, self.torque, self.chance):
            plot.setXRange(-SHOWN_SECONDS, 0, padding=0.01)
        self._actions = TitledBox("", self.table)
        self._actions.setMaximumHeight(6 * self.fontMetrics().height())
        self._sensor = TitledBox("", stack(None, self.force, self.torque))
        self._verdicts = TitledBox("", stack(None, self.verdict, (self.chance, 1)))
        content = stack(None, self._actions, (self._sensor, 5), (self._verdicts, 3))
        self._content = TitledBox("", content)
        stack(self, self._content)

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        status, now = link.fresh("preemption"), time.time()
        self._content.show_hint(
            "" if status else missing_node_hint("ft_classifier", nodes) or "Listening..."
        )
        if not status:
            return
        self.table.show_rows([_row(action) for action in status.actions])
        idle = "Nothing is recorded. Name your insertion in ft_classifier's 'actions' parameter."
        self._actions.show_hint("" if status.actions else idle)

        if link.wrenches and now < link.wrenches[-1][0] + _SILENCE_SECONDS:
            points = np.array(link.wrenches) - np.eye(7)[0] * now
            points = points[points[:, 0] > -SHOWN_SECONDS]
            # No line is drawn across a silence.
            points[np.flatnonzero(np.diff(points[:, 0]) > _GAP_SECONDS), 1:] = np.nan
            self.force.show_lines("xyz", points[:, :4])
            self.torque.show_lines("xyz", points[:, [0, 4, 5, 6]])
            self._sensor.show_hint("")
        else:
            no_topic = "No WrenchStamped topic was found. Set ft_classifier's 'topic' parameter."
            self._sensor.show_hint(f"{status.topic} is silent." if status.topic else no_topic)

        recent = [(at - now, each) for at, each in link.verdicts if at > now - SHOWN_SECONDS]
        self._verdicts.show_hint(
            "" if recent else "The chance of failure is shown during an attempt."
        )
        if recent:
            self.verdict.show_text(_describe_verdict(*recent[-1]))
            self.chance.show_lines([""], list(_chances(recent)))
            preempted_at = {
                each.attempt_id: offset for offset, each in reversed(recent) if each.preempt
            }
            self.chance.show_marks(sorted(preempted_at.values()), "preempted")


def _chances(verdicts: list[tuple[float, Any]]) -> Iterator[tuple[float, float]]:
    """Yields the points of the chance of failure, with a gap between attempts."""
    attempt = ""
    for offset, verdict in verdicts:
        if verdict.attempt_id != attempt:
            attempt = verdict.attempt_id
            yield offset, math.nan
        yield offset, 100 * verdict.failure_probability


def _describe_verdict(offset: float, verdict: Any) -> str:
    subject = verdict.action if offset > -1 else f"{verdict.action}, {span(-offset)} ago"
    if verdict.verdict == verdict.CONTINUE:
        is_known = math.isfinite(verdict.failure_probability)
        chance = (
            f" The chance of failure is {percent(verdict.failure_probability)}." if is_known else ""
        )
        return f"{subject}: continuing.{chance}"
    state = "⚠ doomed" if verdict.verdict == verdict.DOOMED else "no verdict"
    return f"{subject}: {state}. {verdict.reason}"


def _row(action: Any) -> Row:
    if not action.method:
        return action.action, "Off: no model", "-", "-", "-", "Run 'exec-monitor preempt train'"
    saved = action.seconds_saved
    return (
        action.action,
        "On" if action.is_on else "Off: in shadow mode",
        f"{action.expected_saving:.0%}",
        f"{action.preempted:,}",
        f"{'-' * (saved < 0)}{span(abs(saved))}" if math.isfinite(saved) else "-",
        f"{action.verdicts_checked:,}, of which {action.verdicts_wrong:,} wrong",
    )
