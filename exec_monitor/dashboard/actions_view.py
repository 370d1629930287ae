"""The record of each action."""

from collections.abc import Collection
from typing import Any

from exec_monitor.common.wording import percent
from exec_monitor.dashboard.parts import Text, TitledBox, View, missing, seconds_cell, stack
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Cell, Row, Table


class ActionsView(View):
    """The histogram is that of the selected action."""

    TITLE = "Actions"
    WANTS_OVERVIEW = True

    def __init__(self) -> None:
        super().__init__()
        self.table = Table(
            *("Action", ">Attempts", ">Success (90% interval)", ">Median", ">95% within"),
            *(">Time lost", "Drift", "Unreported failures"),
            sort_by=1,
        )
        # A saved perspective holds a column's index, so the long one is only shown last.
        self.table.horizontalHeader().swapSections(6, 7)
        self.plot = Plot("Seconds; the last bar holds all longer ones", "Successes")
        self._warnings = Text()
        self._chosen = TitledBox("Durations", self.plot)
        self._all = TitledBox("", stack(None, (self.table, 3), self._warnings, (self._chosen, 2)))
        self._reply: Any = None
        self._drawn: Any = None
        stack(self, self._all)

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        reply = link.overview.reply
        actions = reply.actions if reply else []
        if reply is not self._reply:
            self._reply = reply
            self.table.show_rows([_row(action) for action in actions])
        empty = "Nothing is logged yet. Use the robot as usual, or run 'exec-monitor import'."
        self._all.hint("" if actions else overview_hint(link, nodes) or empty)
        name = self.table.selected()[:1]
        chosen = next((action for action in actions if [action.action] == name), None)
        if chosen and chosen is not self._drawn:
            self._drawn = chosen
            self._warnings.say("\n".join(_remarks(chosen)))
            self._chosen.title.say(f"Durations of the latest successes of {chosen.action}")
            self._chosen.hint("" if chosen.histogram_counts else "None has been timed.")
            self.plot.show_bars(chosen.histogram_edges, chosen.histogram_counts)


def overview_hint(link: RobotLink, nodes: Collection[str]) -> str:
    """Why there is no overview; empty if there is one."""
    caller = link.overview
    return "" if caller.reply else missing("assessor", nodes) or caller.problem or "Asking..."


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
    return (
        action.action,
        Cell(f"{action.attempts:,}", action.attempts),
        success,
        *map(seconds_cell, (action.median_seconds, action.slow_seconds, action.seconds_lost)),
        Cell(f"⚠ {' '.join(warnings)}" if warnings else "", len(warnings)),
        ", ".join(action.failed_by),
    )
