"""The `ft_classifier` node predicts from sensors whether running attempts will fail."""

import random
import time
from functools import partial
from typing import Any, ClassVar

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.rules import Rules
from exec_monitor.models.activation import DEFAULT_HOLDOUT_SHARE
from exec_monitor.preemption.channels import is_selector
from exec_monitor.preemption.model_store import preemption_root
from exec_monitor.preemption.signals import WRENCH
from exec_monitor.preemption.supervisor import MODES, Supervisor
from exec_monitor.preemption.tracker import (
    AttemptReport,
    AttemptTracker,
    ReportedState,
    StampedVerdict,
)
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
from exec_monitor.ros.channel_topics import ChannelTopics
from exec_monitor.ros.conversions import fill_message
from exec_monitor.ros.node import (
    DB_PARAMETER,
    LATCHED,
    RULES_PARAMETER,
    ConfigurationError,
    Health,
    MonitorNode,
    Parameter,
    run,
)
from exec_monitor.ros.polling import PolledSubscription
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.ros.wrench_sensor import WrenchSensor

# Waking up is most of the node's cost, so it sleeps until just after a prediction is due.
MIN_POLL_SECONDS, MAX_POLL_SECONDS, _POLL_MARGIN_SECONDS = 0.02, 0.125, 0.005
_STATES: dict[int, ReportedState] = {
    msg.WatchedAttempt.RUNNING: "running",
    msg.WatchedAttempt.SUCCEEDED: "succeeded",
    msg.WatchedAttempt.FAILED: "failed",
    msg.WatchedAttempt.PREEMPTED: "preempted",
    msg.WatchedAttempt.CANCELLED: "cancelled",
}


class FtClassifier(MonitorNode):
    """Records running attempts, and publishes a verdict on each.

    It never cancels a goal. The tree that runs an attempt does that, when a verdict tells it to.
    """

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "rules": RULES_PARAMETER,
        "topic": Parameter(
            "", "The sensor's topic. Empty to find the `WrenchStamped` topic in the namespace"
        ),
        "channels": Parameter(
            "", "Topics or `TOPIC:FIELD`s to record in place of the wrench, separated by commas"
        ),
        "actions": Parameter("", "Action servers to record and classify, separated by commas"),
        "mode": Parameter(
            "auto",
            "`auto` preempts once that saves time, `shadow` never, and `active` always",
            MODES,
        ),
        "spared_share": Parameter(
            DEFAULT_HOLDOUT_SHARE,
            "The share of predicted failures that are left to run, as a check",
            (0.0, 1.0),
        ),
        "quota_mb": Parameter(
            500.0, "The most megabytes of recordings to keep; 0 records nothing", (0.0, 1e6)
        ),
    }

    def __init__(self) -> None:
        super().__init__("ft_classifier")
        settings, self._root = self.settings, preemption_root(self.store_path)
        if settings["mode"] == "auto" and not settings["spared_share"]:
            raise ConfigurationError(
                "With 'spared_share' at 0, mode auto could never notice that preemption has "
                "stopped saving time. Raise it, or choose mode active."
            )
        self._supervisor = Supervisor(
            self._root,
            mode=settings["mode"],
            spared_share=settings["spared_share"],
            quota=settings["quota_mb"] * 1e6,
            rng=random.Random(),
        )
        try:
            self._sensor = WrenchSensor(self, settings["topic"])
        except InvalidTopicNameException:
            raise ConfigurationError(
                f"'topic' is {settings['topic']!r}, which is not a valid ROS name."
            ) from None
        self._recorded, self._topics = _selectors(settings["channels"]), ChannelTopics(self)
        self._tracker = AttemptTracker(
            self._supervisor,
            self._sensor.samples,
            lambda start: Stopwatch(self, start).read,
            self._topics.samples,
            self._recorded,
        )
        self._graph = None
        if actions := settings["actions"].replace(",", " ").split():
            rules = Rules(settings["rules"], only=actions)
            self._graph = GraphObserver(self, rules, "", request_results=True)
        self._reports = PolledSubscription(
            self, msg.WatchedAttempt, "exec_monitor/watch", QoSProfile(depth=200), raw=False
        )
        self._verdicts = self.create_publisher(msg.Verdict, "exec_monitor/verdict", 100)
        self._status = self.create_publisher(
            msg.PreemptionStatus, "exec_monitor/preemption", LATCHED
        )
        self.every(1.0, self._publish_status)
        self._timer = self.every(MAX_POLL_SECONDS, self._poll)
        self.every(0.5, self._discover)

    def health(self) -> Health:
        supervisor, sensor = self._supervisor, self._sensor
        health = Health(
            {"topic": sensor.topic, "samples": sensor.samples.count, "folder": self._root}
        )
        health.values["other topics"] = ", ".join(self._topics.names)
        health.values["other samples"] = self._topics.samples.count
        health.values["actions"] = ", ".join(sorted(self._graph.watchers) if self._graph else ())
        for action in list(supervisor.stores):
            store = supervisor.store(action)
            mode = "on" if supervisor.is_on(action) else "shadow"
            health.values[f"mode of {action}"] = mode if store.model else "no model"
            health.values[f"model of {action}"] = store.model.id if store.model else ""
            health.errors += filter(None, [store.problem])
        health.errors += filter(None, [supervisor.write_error])
        needs_wrench = any(self._tracker.reads_wrench(s.model) for s in supervisor.stores.values())
        warnings = (
            sensor.warning(is_needed=needs_wrench)
            if needs_wrench or not self._topics.names
            else "",
            *self._topics.warnings(is_needed=bool(supervisor.running)),
            *supervisor.sensor_warnings(),
        )
        health.warnings = list(filter(None, dict.fromkeys(warnings)))
        return health

    def stop(self) -> None:
        self._poll()
        self._supervisor.close()

    def _discover(self) -> None:
        self._sensor.discover()
        models = [store.model for store in self._supervisor.stores.values() if store.model]
        self._topics.follow([*self._recorded, *(c for m in models for c in m.topic_channels)])

    def _publish_status(self) -> None:
        statuses = self._supervisor.statuses()
        actions = [fill_message(msg.ActionPreemption(), status) for status in statuses]
        self._status.publish(msg.PreemptionStatus(topic=self._sensor.topic, actions=actions))

    def _poll(self) -> None:
        # The sensor is read last, so that an attempt that has ended gets all of its samples.
        reports = self._reports.take()
        ended_goals = list(self._graph.poll()) if self._graph else []
        self._sensor.poll()
        self._topics.poll()
        now = time.time()
        for message, _, received in reports:
            self._tracker.on_report(_read_report(message), received)
        if self._graph:
            for log, goal, _ in self._graph.running():
                self._tracker.on_goal_running(log, goal, partial(_elapsed, goal, self._graph))
        for log, goal in ended_goals:
            self._tracker.on_goal_ended(log, goal)
        for verdict in self._tracker.update(now):
            self._verdicts.publish(_verdict_message(verdict))
        self._schedule_next_poll()

    def _schedule_next_poll(self) -> None:
        seconds = self._tracker.next_prediction_time + _POLL_MARGIN_SECONDS - time.time()
        nanoseconds = round(min(max(seconds, MIN_POLL_SECONDS), MAX_POLL_SECONDS) * 1e9)
        if nanoseconds != self._timer.timer_period_ns:
            self._timer.timer_period_ns = nanoseconds
            self._timer.reset()


def _selectors(text: str) -> list[str]:
    selectors = [part.strip() for part in text.split(",") if part.strip()]
    for selector in selectors:
        if not is_selector(selector) or selector in WRENCH:
            raise ConfigurationError(
                f"'channels' has {selector!r}, which is neither a topic nor TOPIC:FIELD, as in "
                "'joint_states:effort, ft/wrench:wrench.force.z'."
            )
    return selectors


def _read_report(message: Any) -> AttemptReport:
    return AttemptReport(
        id=message.id,
        action=message.action,
        state=_STATES.get(message.state, "unknown"),
        elapsed=message.elapsed,
        wall_elapsed=message.wall_elapsed,
        may_preempt=message.may_preempt,
        goal_id=bytes(message.goal_id.uuid),
    )


def _verdict_message(stamped: StampedVerdict) -> Any:
    message = fill_message(msg.Verdict(), stamped.verdict)
    message.goal_id.uuid = list(stamped.goal_id)
    message.stamp.sec, message.stamp.nanosec = divmod(stamped.stamp, 1_000_000_000)
    return message


def _elapsed(goal: ObservedGoal, graph: GraphObserver) -> float:
    return goal.elapsed(graph.now())


def main() -> None:
    """Runs the node."""
    run(FtClassifier)


if __name__ == "__main__":
    main()
