"""The dashboard's main widget: the robot selector, node status, the task bar and the tabs."""

import json
import traceback
from collections.abc import Mapping
from textwrap import shorten
from typing import Any

from python_qt_binding.QtCore import Qt, QTimer
from python_qt_binding.QtWidgets import QComboBox, QLabel, QTabWidget, QWidget

from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.processes import NODES
from exec_monitor.client.task_client import RemoteTask, TaskClient
from exec_monitor.client.task_text import describe_running, last_ending
from exec_monitor.dashboard.actions_view import ActionsView
from exec_monitor.dashboard.assess_view import AssessView
from exec_monitor.dashboard.components import TextLabel, button, side_by_side, stack
from exec_monitor.dashboard.events_view import EventsView, open_request
from exec_monitor.dashboard.insertion_view import InsertionView
from exec_monitor.dashboard.map_view import MapView
from exec_monitor.dashboard.now_view import NowView
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.runs_view import RunsView
from exec_monitor.ros.node_discovery import NodeDiscovery, NodeStatus

TICK_MS = 100
_SHOWN_PROBLEMS, _PROBLEM_LENGTH = 3, 190


class Dashboard(QWidget):  # type: ignore[misc]
    """Shows one robot's monitor. With no `namespace`, it shows the first robot that it finds.

    It has a ROS node of its own, which a Qt timer polls, so it needs no thread and never waits.
    """

    def __init__(self, namespace: str | None = None) -> None:
        super().__init__()
        self.setObjectName("ExecMonitorDashboard")
        self.setWindowTitle("Execution Monitor")
        self._client = MonitorClient()
        self._discovery = NodeDiscovery(self._client.node)
        self._is_chosen = namespace is not None
        self.link = RobotLink(self._client.node, f"/{(namespace or '').strip('/')}")
        self.robots, self.status, self.tabs = QComboBox(), TextLabel(), QTabWidget()
        self.robots.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.now, self.actions_view, self.assess = NowView(), ActionsView(), AssessView()
        self.insertion, self.events, self.runs = InsertionView(), EventsView(), RunsView()
        self.map, self.task_bar = MapView(), TaskBar()
        # A saved perspective holds a view's index, so a new view goes last.
        self.views = (
            self.now,
            self.actions_view,
            self.assess,
            self.insertion,
            self.events,
            self.runs,
            self.map,
        )
        for view in self.views:
            self.tabs.addTab(view, view.TITLE)
        robot = side_by_side(QLabel("Robot"), self.robots, (self.status, 1))
        stack(self, robot, self.task_bar, (self.tabs, 1))
        self.layout().setContentsMargins(8, 8, 8, 8)
        self.robots.activated.connect(lambda index: self.choose(self.robots.itemText(index)))
        self.tabs.currentChanged.connect(self.tick)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.tick)
        self._timer.start(TICK_MS)
        self.tick()

    @property
    def nodes(self) -> Mapping[str, NodeStatus]:
        """The chosen robot's live nodes."""
        return self._discovery.nodes(self.link.namespace)

    def choose(self, namespace: str) -> None:
        """Shows another robot."""
        self._is_chosen = True
        if namespace != self.link.namespace:
            old, self.link = self.link, RobotLink(self._client.node, namespace)
            self.assess.forget()
            self.task_bar.refresh(self.link.tasks)
            old.close()

    def tick(self, *_: object) -> None:
        """Takes the messages that have come, and refreshes the visible tab."""
        try:
            self._tick()
        except Exception as error:  # PyQt would end all of rqt.
            self.status.show_text(f"Internal error: {error!r}")
            self._client.node.get_logger().error(traceback.format_exc(), throttle_duration_sec=10)

    def settings(self) -> str:
        """Returns the settings to save in an rqt perspective, as JSON."""
        header = self.actions_view.table.horizontalHeader()
        is_descending = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        return json.dumps(
            {
                "namespace": self.link.namespace if self._is_chosen else None,
                "view": self.tabs.currentIndex(),
                "task": self.assess.task.text(),
                "deadline": self.assess.deadline.value(),
                "tree": self.assess.wants_tree.isChecked(),
                "order": [header.sortIndicatorSection(), is_descending],
            }
        )

    def restore(self, settings: str) -> None:
        """Applies saved settings. If they cannot be read, it logs a warning."""
        try:
            saved: Any = json.loads(settings)
            self.assess.task.setText(saved["task"])
            self.assess.deadline.setValue(saved["deadline"])
            self.assess.wants_tree.setChecked(saved.get("tree", False))
            column, is_descending = saved["order"]
            order = Qt.SortOrder.DescendingOrder if is_descending else Qt.SortOrder.AscendingOrder
            table = self.actions_view.table
            table.sortByColumn(range(table.model().columnCount())[column], order)
            if saved["namespace"]:
                self.choose(saved["namespace"])
            self.tabs.setCurrentIndex(saved["view"])
        except Exception as error:
            self._client.node.get_logger().warning(f"Saved settings were ignored: {error!r}")

    def shutdown(self) -> None:
        """Leaves the ROS graph."""
        self._timer.stop()
        self.tabs.currentChanged.disconnect(self.tick)
        self._client.close()

    def _tick(self) -> None:
        self._client.take_replies()
        self._discovery.poll()
        found = self._discovery.namespaces()
        if found and not self._is_chosen:
            self.choose(found[0])
        names = sorted({*found, self.link.namespace})
        if not self.robots.view().isVisible():
            if names != [self.robots.itemText(i) for i in range(self.robots.count())]:
                self.robots.clear()
                self.robots.addItems(names)
            self.robots.setCurrentText(self.link.namespace)
        view, nodes = self.tabs.currentWidget(), self.nodes
        is_visible = self.isVisible()
        self.link.poll(
            nodes,
            wants_sensor=is_visible and view.WANTS_SENSOR,
            wants_overview=is_visible and view.WANTS_OVERVIEW,
            wants_places=is_visible and view.WANTS_PLACES,
        )
        self.task_bar.refresh(self.link.tasks)
        needs_help = bool(open_request(self.link, nodes))
        title = f"{self.events.TITLE}{' ⚠ help needed' * needs_help}"
        self.tabs.setTabText(self.views.index(self.events), title)
        self.status.show_text(_status(nodes, has_others=bool(found)))
        view.refresh(self.link, nodes)


class TaskBar(QWidget):  # type: ignore[misc]
    """Shows the running task, whoever started it, or how the last one ended. It can cancel it."""

    def __init__(self) -> None:
        super().__init__()
        self.text = TextLabel(is_bold=True)
        self.cancel = button("Cancel the task", self._cancel)
        stack(self, side_by_side((self.text, 1), self.cancel))
        self._running: list[RemoteTask] = []

    def refresh(self, tasks: TaskClient) -> None:
        """Updates the bar. The button is only disabled, never hidden, so that nothing shifts."""
        self._running = list(tasks.running)
        self.cancel.setEnabled(bool(tasks.running))
        if tasks.running:
            self.text.show_text(f"▶ {describe_running(tasks.running[0])}")
        else:
            idle = "The executor has no task." if tasks.has_answered else "No executor was found."
            self.text.show_text(last_ending(tasks) or idle)

    def _cancel(self) -> None:
        for task in self._running:
            task.cancel()


def _status(nodes: Mapping[str, NodeStatus], *, has_others: bool) -> str:
    if not nodes:
        advice = "Pick another robot, or start" if has_others else "Check ROS_DOMAIN_ID, or start"
        return f"⚠ No monitor was found in this namespace. {advice} it on the robot."
    absent = ", ".join(node for node in NODES if node not in nodes)
    worst_first = sorted(nodes.items(), key=lambda entry: not entry[1].is_error)
    lines = [f"Not running: {absent}."] * bool(absent)
    lines += [
        f"⚠ {node}: {shorten(status.problem, _PROBLEM_LENGTH)}"
        for node, status in worst_first
        if status.problem
    ]
    return "\n".join(lines[:_SHOWN_PROBLEMS]) or "✓ All nodes are running."
