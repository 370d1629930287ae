"""The Now tab: running goals, the task's tree, and each plan's utility."""

from collections.abc import Collection
from typing import Any

from exec_monitor.client.task_text import GOAL_HEADINGS, give_up_lines, goal_cells
from exec_monitor.common.wording import span
from exec_monitor.dashboard.components import (
    TabView,
    TextLabel,
    TitledBox,
    missing_node_hint,
    side_by_side,
    stack,
)
from exec_monitor.dashboard.plot import Plot
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.table import Row, TextTable

_STATUS_SYMBOLS = {"running": "▶", "succeeded": "✓", "failed": "✗"}


class NowView(TabView):
    """Shows what the robot is doing. The last task stays on screen until the next one starts."""

    TITLE = "Now"

    def __init__(self) -> None:
        super().__init__()
        self.goals = TextTable(*GOAL_HEADINGS)
        self.tree = TextTable("Step", "State")
        self.plot = Plot("Time since the task started, s", "Utility")
        self._goals = TitledBox("Running goals", self.goals)
        self._tree = TitledBox("Task", self.tree)
        self._plans = TitledBox("Utility of each plan", self.plot)
        self._giving_up = TextLabel()
        task = side_by_side((self._tree, 2), (self._plans, 3))
        stack(self, (self._goals, 2), self._giving_up, (task, 5))

    def refresh(self, link: RobotLink, nodes: Collection[str]) -> None:
        progress = link.fresh("progress")
        goals = progress.goals if progress else []
        self.goals.show_rows([goal_cells(goal) for goal in goals])
        idle = "No goal is running. Send the robot one, from any program."
        self._goals.show_hint("" if goals else missing_node_hint("plan_monitor", nodes) or idle)
        self._giving_up.show_text("\n".join(give_up_lines(progress) if progress else ()))

        outline, state = link.latest("task_outline"), link.fresh("task_state")
        is_running = bool(state and (state.plan or state.goals or state.goal))
        self.tree.show_rows([_tree_row(row, is_running) for row in outline.rows] if outline else [])
        goal = state and (state.goal or ", ".join(state.goals))
        title = (
            f"Task: {span(state.elapsed)} {f'towards {goal}' if goal else 'so far'}"
            if is_running
            else ""
        )
        self._tree.title.show_text(title or ("The last task" if outline else "Task"))
        idle = "No task has run yet. Run one from Assess, or with 'exec-monitor run'."
        self._tree.show_hint("" if outline else missing_node_hint("executor", nodes) or idle)

        history = link.utilities
        is_shown = history.points and (not outline or outline.task_id == history.task_id)
        self._plans.show_hint(
            "" if is_shown else "Plans are compared only in a task that has 'goals'."
        )
        if is_shown:
            self.plot.show_lines(history.plans, history.points)
            top = max(max(point[1:]) for point in history.points)
            self.plot.setYRange(0, 1.25 * top if 0 < top < 1e300 else 1)
            switch_times = [
                each.elapsed for each in link.switches if each.task_id == history.task_id
            ]
            self.plot.show_marks(switch_times, "switch")


def _tree_row(row: Any, is_running: bool) -> Row:
    status = "stopped" if row.status == row.RUNNING and not is_running else row.status
    message = row.message * (status != "stopped")
    name = f"{'    ' * min(row.depth, 20)}{_STATUS_SYMBOLS.get(status, '○')} {row.name}"
    return name, ": ".join(filter(None, (status, message)))
