"""What one robot's monitor publishes and answers. It has no Qt import."""

import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.assessment.explain_worker import TIME_LIMIT
from exec_monitor.client.task_client import TaskClient
from exec_monitor.dashboard.calls import ServiceQuery
from exec_monitor.preemption.wrench import read_wrenches
from exec_monitor.ros.event_topics import EVENT_QOS
from exec_monitor.ros.node import LATCHED
from exec_monitor.ros.polling import PolledSubscription

SHOWN_SECONDS = 30.0  # How much of the sensor and the verdicts is plotted.
_STALE_SECONDS = 3.0
_SUMMARY_PERIOD = 2.0
_MAX_POINTS = 2_000
_SAMPLES_A_POLL = 10
# Best effort, so that a slow display or link can never hold up the robot's nodes.
_STREAM = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
_TOPICS = {
    "progress": (msg.Progress, _STREAM),
    "task_state": (msg.TaskState, _STREAM),
    "plan_utilities": (msg.PlanUtilities, _STREAM),
    "verdict": (msg.Verdict, _STREAM),
    "switches": (msg.Switch, EVENT_QOS),
    "task_outline": (msg.TaskOutline, LATCHED),
    "preemption": (msg.PreemptionStatus, LATCHED),
    "help": (msg.HelpRequest, LATCHED),
}


@dataclass
class UtilityHistory:
    """The utilities during one task. A point is the elapsed time, and then each plan's utility."""

    task_id: str = ""
    plans: list[str] = field(default_factory=list)
    points: list[tuple[float, ...]] = field(default_factory=list)


class RobotLink:
    """The dashboard's topics and services for one robot. `poll` takes what has come."""

    def __init__(self, node: Node, namespace: str) -> None:
        self.namespace = namespace
        self.utilities = UtilityHistory()
        self.switches: deque[Any] = deque(maxlen=EVENT_QOS.depth)
        # Each begins with the calendar time of its arrival.
        self.verdicts: deque[tuple[float, Any]] = deque(maxlen=_MAX_POINTS)
        self.wrenches: deque[tuple[float, ...]] = deque(maxlen=2 * _MAX_POINTS)
        self._node, prefix = node, f"{namespace.rstrip('/')}/exec_monitor/"
        self._subscriptions = {
            name: PolledSubscription(node, kind, prefix + name, qos, raw=False)
            for name, (kind, qos) in _TOPICS.items()
        }
        self._latest: dict[str, tuple[Any, float]] = {}
        self._sensor: tuple[str, PolledSubscription | None] = "", None
        query = partial(ServiceQuery, node, namespace)
        self.overview = query(srv.Overview, "overview", "assessor", 30.0, resend_after=10.0)
        self.places = query(srv.Places, "places", "assessor", 30.0, resend_after=10.0)
        self._due = dict.fromkeys((self.overview, self.places), 0.0)
        self.assess = query(srv.Assess, "assess", "assessor", 60.0, refuses_empty=True)
        self.explain = query(srv.Explain, "explain", "assessor", TIME_LIMIT + 10)
        self.answer = query(srv.Answer, "answer", "executor", 10.0, refuses_empty=True)
        self._queries = self.overview, self.places, self.assess, self.explain, self.answer
        self.tasks = TaskClient(node, namespace)

    def latest(self, topic: str) -> Any:
        """The last message, however old; None if there has been none."""
        return self._latest.get(topic, (None, 0.0))[0]

    def fresh(self, topic: str) -> Any:
        """The last message, or None if its node has fallen silent."""
        message, heard = self._latest.get(topic, (None, 0.0))
        return message if time.monotonic() < heard + _STALE_SECONDS else None

    def poll(
        self,
        nodes: Collection[str],
        *,
        wants_sensor: bool,
        wants_overview: bool,
        wants_places: bool,
    ) -> None:
        """Takes what has come. The sensor and the summaries are fetched only when shown."""
        self.tasks.poll()
        now = time.monotonic()
        for topic, subscription in self._subscriptions.items():
            for message, _, received in subscription.take():
                self._latest[topic] = message, now
                if topic == "verdict":
                    if message.attempt_id:  # The classifier's.
                        self.verdicts.append((received, message))
                elif topic == "switches":
                    self.switches.append(message)
                elif topic == "plan_utilities":
                    self._add_utilities(message)
        status = self.latest("preemption")
        self._poll_sensor(status.topic if status and wants_sensor else "")
        for summary, is_wanted in ((self.overview, wants_overview), (self.places, wants_places)):
            if summary.is_waiting:
                self._due[summary] = now + _SUMMARY_PERIOD
            elif is_wanted and "assessor" in nodes and now >= self._due[summary]:
                summary.ask()
        for query in self._queries:
            query.poll(nodes)

    def close(self) -> None:
        """Leaves the graph."""
        self._poll_sensor("")
        for subscription in self._subscriptions.values():
            subscription.close()
        for query in self._queries:
            query.close()
        self.tasks.close()

    def _add_utilities(self, message: Any) -> None:
        state, plans = self.latest("task_state"), [row.plan for row in message.plans]
        if not (state and state.task_id == message.task_id and state.goals):
            return
        if (self.utilities.task_id, self.utilities.plans) != (message.task_id, plans):
            self.utilities = UtilityHistory(message.task_id, plans)
        points = self.utilities.points
        points.append((state.elapsed, *(row.utility for row in message.plans)))
        if len(points) > _MAX_POINTS:
            del points[1::2]

    def _poll_sensor(self, topic: str) -> None:
        known, subscription = self._sensor
        if topic != known:
            if subscription:
                subscription.close()
            try:
                subscription = (
                    PolledSubscription(self._node, WrenchStamped, topic, _STREAM, raw=True)
                    if topic
                    else None
                )
            except InvalidTopicNameException:
                subscription = None
            self._sensor = topic, subscription
        if subscription and (taken := subscription.take()):
            taken = taken[:: max(len(taken) // _SAMPLES_A_POLL, 1)]
            values = read_wrenches([received.message for received in taken]).values
            self.wrenches += map(tuple, np.column_stack([[d.received for d in taken], values]))
