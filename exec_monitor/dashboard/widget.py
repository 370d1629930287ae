"""The dashboard: a choice of robot, what is missing there, its task, and the views."""

import json
import traceback
from collections.abc import Mapping
from textwrap import shorten
from typing import Any

from python_qt_binding.QtCore import Qt, QTimer
from python_qt_binding.QtWidgets import QComboBox, QLabel, QTabWidget, QWidget

from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.processes import NODES
from exec_monitor.dashboard.actions_view import ActionsView
from exec_monitor.dashboard.assess_view import AssessView
from exec_monitor.dashboard.events_view import EventsView, open_request
from exec_monitor.dashboard.insertion_view import InsertionView
from exec_monitor.dashboard.now_view import NowView
from exec_monitor.dashboard.parts import Text, side_by_side, stack
from exec_monitor.dashboard.robot_link import RobotLink
from exec_monitor.dashboard.runs_view import RunsView
from exec_monitor.dashboard.task_bar import TaskBar
from exec_monitor.ros.node_discovery import NodeDiscovery, NodeStatus

TICK_MS = 100
_SHOWN_PROBLEMS, _PROBLEM_LENGTH = 3, 190


class Dashboard(QWidget):  # type: ignore[misc]
    """It has a ROS node of its own, which Qt's timer polls: there is no thread, and no wait."""

    def __init__(self, namespace: str | None = None) -> None:
        """With no `namespace`, it shows the first robot that it hears."""
        super().__init__()
        self.setObjectName("ExecMonitorDashboard")
        self.setWindowTitle("Execution Monitor")
        self._client = MonitorClient()
        self._roll = NodeDiscovery(self._client.node)
        self._is_chosen = namespace is not None
        self.link = RobotLink(self._client.node, f"/{(namespace or '').strip('/')}")
        self.robots, self.status, self.tabs = QComboBox(), Text(), QTabWidget()
        self.robots.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.now, self.actions_view, self.assess = NowView(), ActionsView(), AssessView()
        self.insertion, self.events, self.runs = InsertionView(), EventsView(), RunsView()
        self.task_bar = TaskBar()
        # A saved perspective holds a view's index, so a new view goes last.
        self.views = (
            self.now,
            self.actions_view,
            self.assess,
            self.insertion,
            self.events,
            self.runs,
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
        """Those of the chosen robot that are alive."""
        return self._roll.nodes(self.link.namespace)

    def choose(self, namespace: str) -> None:
        """Shows another robot."""
        self._is_chosen = True
        if namespace != self.link.namespace:
            old, self.link = self.link, RobotLink(self._client.node, namespace)
            self.assess.forget()
            self.task_bar.refresh(self.link.tasks)
            old.close()

    def tick(self, *_: object) -> None:
        """Takes what has come, and refreshes the view in sight."""
        try:
            self._tick()
        except Exception as error:  # PyQt would end all of rqt.
            self.status.say(f"Internal error: {error!r}")
            self._client.node.get_logger().error(traceback.format_exc(), throttle_duration_sec=10)

    def settings(self) -> str:
        """What `restore` takes."""
        header = self.actions_view.table.horizontalHeader()
        is_falling = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        return json.dumps(
            {
                "namespace": self.link.namespace if self._is_chosen else None,
                "view": self.tabs.currentIndex(),
                "task": self.assess.task.text(),
                "deadline": self.assess.deadline.value(),
                "order": [header.sortIndicatorSection(), is_falling],
            }
        )

    def restore(self, settings: str) -> None:
        """Settings that cannot be read are passed over."""
        try:
            saved: Any = json.loads(settings)
            self.assess.task.setText(saved["task"])
            self.assess.deadline.setValue(saved["deadline"])
            column, is_falling = saved["order"]
            order = Qt.SortOrder.DescendingOrder if is_falling else Qt.SortOrder.AscendingOrder
            table = self.actions_view.table
            table.sortByColumn(range(table.model().columnCount())[column], order)
            if saved["namespace"]:
                self.choose(saved["namespace"])
            self.tabs.setCurrentIndex(saved["view"])
        except Exception as error:
            self._client.node.get_logger().warning(f"Saved settings were passed over: {error!r}")

    def shutdown(self) -> None:
        """Leaves the ROS graph."""
        self._timer.stop()
        self.tabs.currentChanged.disconnect(self.tick)
        self._client.close()

    def _tick(self) -> None:
        self._client.take_replies()
        self._roll.poll()
        heard = self._roll.namespaces()
        if heard and not self._is_chosen:
            self.choose(heard[0])
        names = sorted({*heard, self.link.namespace})
        if not self.robots.view().isVisible():
            if names != [self.robots.itemText(i) for i in range(self.robots.count())]:
                self.robots.clear()
                self.robots.addItems(names)
            self.robots.setCurrentText(self.link.namespace)
        view, nodes = self.tabs.currentWidget(), self.nodes
        is_seen = self.isVisible()
        self.link.poll(
            nodes,
            wants_sensor=is_seen and view.WANTS_SENSOR,
            wants_overview=is_seen and view.WANTS_OVERVIEW,
        )
        self.task_bar.refresh(self.link.tasks)
        needs_help = bool(open_request(self.link, nodes))
        title = f"{self.events.TITLE}{' ⚠ help needed' * needs_help}"
        self.tabs.setTabText(self.views.index(self.events), title)
        self.status.say(_status(nodes, has_others=bool(heard)))
        view.refresh(self.link, nodes)


def _status(nodes: Mapping[str, NodeStatus], *, has_others: bool) -> str:
    if not nodes:
        cure = "Pick another robot, or start" if has_others else "Check ROS_DOMAIN_ID, or start"
        return f"⚠ No monitor is heard in this namespace. {cure} it on the robot."
    absent = ", ".join(node for node in NODES if node not in nodes)
    worst_first = sorted(nodes.items(), key=lambda entry: not entry[1].is_error)
    lines = [f"Not running: {absent}."] * bool(absent)
    lines += [
        f"⚠ {node}: {shorten(r.problem, _PROBLEM_LENGTH)}" for node, r in worst_first if r.problem
    ]
    return "\n".join(lines[:_SHOWN_PROBLEMS]) or "✓ All nodes are running."
