"""The Actions tab: the logged statistics of each action."""

import math
from collections.abc import Collection
from typing import Any

from exec_monitor.common.wording import percent
from exec_monitor.dashboard.components import (
    TabView,
    TextLabel,
    TitledBox,
    overview_hint,
    stack,
)
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Cell, Row, TextTable, seconds_cell


class ActionsView(TabView):
    """Shows a table of all actions, and a histogram of the selected action's durations."""

    TITLE = "Actions"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.table = TextTable(
            *("Action", ">Attempts", ">Success (90% interval)", ">Median", ">95th percentile"),
            *(">Time lost", "Drift", "Unreported failures"),
            sort_by=1,
        )
        # A saved perspective holds a column's index, so the long column is moved only on screen.
        self.table.horizontalHeader().swapSections(6, 7)
        self.plot = Plot("Duration, s (the last bar includes all longer ones)", "Successes")
        self._warnings = TextLabel()
        self._histogram = TitledBox("Durations", self.plot)
        self._content = TitledBox(
            "", stack(None, (self.table, 3), self._warnings, (self._histogram, 2))
        )
        self._reply: Any = None
        self._drawn: Any = None
        stack(self, self._content)

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        reply = link.overview.reply
        actions = reply.actions if reply else []
        if reply is not self._reply:
            self._reply = reply
            outers = {action.action: action.outer for action in actions if action.outer}
            self.table.show_rows([_row(action) for action in actions], outers)
        empty = "Nothing is logged yet. Use the robot as usual, or run 'exec-monitor import'."
        self._content.show_hint("" if actions else overview_hint(link, nodes) or empty)
        name = self.table.selected()[:1]
        selected = next((action for action in actions if [action.action] == name), None)
        if selected and selected is not self._drawn:
            self._drawn = selected
            self._warnings.show_text("\n".join(_remarks(selected)))
            self._histogram.title.show_text(
                f"Durations of the latest successes of {selected.action}"
            )
            self._histogram.show_hint(
                "" if selected.histogram_counts else "There are no durations to show."
            )
            self.plot.show_bars(selected.histogram_edges, selected.histogram_counts)


def _remarks(action: Any) -> list[str]:
    notes = (f"Note: {note}" for note in action.notes)
    return list(filter(None, [*action.drift, action.peer_warning, *notes]))


def _row(action: Any) -> Row:
    success = Cell("-", -1.0)
    if decided := action.successes + action.failures:
        share, (low, high) = action.successes / decided, action.success_interval
        success = Cell(f"{percent(share)} ({percent(low)} to {percent(high)})", share)
    drift = [text.removeprefix(f"{action.action} has drifted: ") for text in action.drift]
    warnings = [*drift, *["worse than its peers"] * bool(action.peer_warning)]
    # An inner goal's time is counted with its outer goal.
    lost = action.seconds_lost or (math.nan if action.outer else 0.0)
    return (
        action.action,
        Cell(f"{action.attempts:,}", action.attempts),
        success,
        *map(seconds_cell, (action.median_seconds, action.slow_seconds, lost)),
        Cell(f"⚠ {' '.join(warnings)}" if warnings else "", len(warnings)),
        ", ".join(action.failed_by),
    )
