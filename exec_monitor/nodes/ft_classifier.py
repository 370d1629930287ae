"""The node that judges running attempts from force and torque, and records them."""

import math
import random
import time
from dataclasses import dataclass
from typing import Any, ClassVar

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import MAX_SECONDS, MAX_TEXT
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.rules import Rules
from exec_monitor.preemption.model_store import root_beside
from exec_monitor.preemption.recordings import Ending
from exec_monitor.preemption.supervisor import MODES, SPARED_SHARE, Supervisor
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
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

# Waking is most of the node's cost, so it sleeps until just after a judgement is due.
SHORTEST_PAUSE, LONGEST_PAUSE, _LEEWAY = 0.02, 0.125, 0.005
# A tree that has not spoken of its attempt for this long has died.
LOST_SECONDS = 10.0
_Told = msg.WatchedAttempt
_ENDINGS: dict[object, Ending] = {
    _Told.SUCCEEDED: "succeeded",
    _Told.FAILED: "failed",
    _Told.PREEMPTED: "preempted",
    _Told.CANCELLED: "cancelled",
    Outcome.SUCCEEDED: "succeeded",
    Outcome.FAILED: "failed",
}


@dataclass
class _Followed:
    """`fed` counts the sensor's samples that the attempt has had, or that came before it."""

    fed: int
    goal_id: bytes
    heard: float | None  # When a tree last spoke of it; None for a goal seen from outside.


class FtClassifier(MonitorNode):
    """It never cancels anything: a tree does, when a verdict says so."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "rules": RULES_PARAMETER,
        "topic": Parameter("", "The sensor. Empty for the `WrenchStamped` topic in the namespace"),
        "actions": Parameter("", "Action servers to record and judge, with commas between"),
        "mode": Parameter("auto", "Preempt once that is shown to pay, never, or always", MODES),
        "spared_share": Parameter(
            SPARED_SHARE, "The share of doomed attempts that run on, as a check", (0.0, 1.0)
        ),
        "quota_mb": Parameter(500.0, "Megabytes of recordings; 0 records nothing", (0.0, 1e6)),
    }

    def __init__(self) -> None:
        super().__init__("ft_classifier")
        settings, self._root = self.settings, root_beside(self.store_path)
        if settings["mode"] == "auto" and not settings["spared_share"]:
            raise ConfigurationError(
                "With 'spared_share' at 0, mode auto could never notice that its gain is gone. "
                "Raise it, or choose mode active."
            )
        self._supervisor = Supervisor(
            self._root,
            mode=settings["mode"],
            spared_share=settings["spared_share"],
            quota=settings["quota_mb"] * 1e6,
            chance=random.Random(),
        )
        try:
            self._sensor = WrenchSensor(self, settings["topic"])
        except InvalidTopicNameException:
            raise ConfigurationError(f"'topic' is {settings['topic']!r}: no ROS name.") from None
        self._graph = None
        if actions := settings["actions"].replace(",", " ").split():
            rules = Rules(settings["rules"], only=actions)
            self._graph = GraphObserver(self, rules, "", request_results=True)
        self._followed: dict[str, _Followed] = {}
        self._passed_over: set[bytes] = set()
        self._told = PolledSubscription(
            self, _Told, "exec_monitor/watch", QoSProfile(depth=200), raw=False
        )
        self._verdicts = self.create_publisher(msg.Verdict, "exec_monitor/verdict", 100)
        self._status = self.create_publisher(
            msg.PreemptionStatus, "exec_monitor/preemption", LATCHED
        )
        self.every(1.0, self._publish_status)
        self._timer = self.every(LONGEST_PAUSE, self._poll)
        self.every(0.5, self._sensor.discover)
        for action in self._supervisor.actions_on_disk():
            self._supervisor.station(action)

    def health(self) -> Health:
        supervisor, sensor = self._supervisor, self._sensor
        health = Health({"topic": sensor.topic, "samples": sensor.count, "folder": self._root})
        health.values["actions"] = ", ".join(sorted(self._graph.watchers) if self._graph else ())
        for action in list(supervisor.stations):
            station = supervisor.station(action)
            mode = "on" if supervisor.is_on(action) else "shadow"
            health.values[f"mode of {action}"] = mode if station.model else "no model"
            health.values[f"model of {action}"] = station.model.id if station.model else ""
            health.errors += filter(None, [station.problem])
        health.errors += filter(None, [supervisor.write_problem])
        running = (w for attempt in supervisor.running.values() for w in attempt.judge.warnings())
        warnings = [sensor.warning(is_needed=bool(supervisor.stations)), *supervisor.warnings]
        health.warnings = list(filter(None, dict.fromkeys([*warnings, *running])))
        return health

    def stop(self) -> None:
        self._poll()
        self._supervisor.close()

    def _publish_status(self) -> None:
        each = map(self._supervisor.standing, sorted(self._supervisor.stations))
        actions = [fill_message(msg.ActionPreemption(), standing) for standing in each]
        self._status.publish(msg.PreemptionStatus(topic=self._sensor.topic, actions=actions))

    def _poll(self) -> None:
        # Before the samples, so that an attempt that has ended gets all of its own.
        told = self._told.take()
        ended = list(self._graph.poll()) if self._graph else []
        self._sensor.poll()
        now = time.time()
        for message, _, received in told:
            self._on_told(message, received)
        if self._graph:
            self._follow_goals(self._graph, ended)
        for key, followed in list(self._followed.items()):
            if followed.heard and time.monotonic() > followed.heard + LOST_SECONDS:
                self._end(key, "cancelled", self._supervisor.running[key].elapsed(), now)
            elif not self._supervisor.running[key].judge.can_wait(self._sensor.stamp, now):
                self._feed(key)
        for verdict in self._supervisor.verdicts(now):
            message, key = fill_message(msg.Verdict(), verdict), verdict.attempt_id
            message.goal_id.uuid = list(self._followed[key].goal_id)
            stamp = self._supervisor.running[key].judge.stamp
            message.stamp.sec, message.stamp.nanosec = divmod(stamp, 1_000_000_000)
            self._verdicts.publish(message)
        self._pace()

    def _pace(self) -> None:
        due = min((a.judge.next_news for a in self._supervisor.running.values()), default=math.inf)
        pause = min(max(due + _LEEWAY - time.time(), SHORTEST_PAUSE), LONGEST_PAUSE)
        if (nanoseconds := round(pause * 1e9)) != self._timer.timer_period_ns:
            self._timer.timer_period_ns = nanoseconds
            self._timer.reset()

    def _on_told(self, message: Any, received: float) -> None:
        key, action = message.id, message.action.strip("/")[:MAX_TEXT]
        is_timed = all(0 <= s < MAX_SECONDS for s in (message.elapsed, message.wall_elapsed))
        if message.state == _Told.RUNNING and action and is_timed and key not in self._followed:
            # The tree's account of an attempt replaces ours of its goal.
            for other in [k for k in self._attempts_of(action) if not self._followed[k].heard]:
                self._passed_over.add(self._followed.pop(other).goal_id)
                del self._supervisor.running[other]
            began, stopwatch = received - message.wall_elapsed, Stopwatch(self, message.elapsed)
            self._begin(key, action, began, message.may_preempt, stopwatch.read)
        if followed := self._followed.get(key):
            followed.goal_id, followed.heard = bytes(message.goal_id.uuid), time.monotonic()
            if message.state in _ENDINGS:
                ending = _ENDINGS[message.state] if is_timed else "cancelled"
                self._end(key, ending, message.elapsed if is_timed else 0.0, received)

    def _follow_goals(
        self, graph: GraphObserver, ended: list[tuple[GoalLog, ObservedGoal]]
    ) -> None:
        for log, goal, _ in graph.running():
            key, action = goal.id.hex(), log.name.logged.strip("/")
            if key in self._followed or goal.id in self._passed_over:
                continue
            is_told = any(self._followed[other].heard for other in self._attempts_of(action))
            if is_told or goal.max_lag is None:  # Or it began before we listened.
                self._passed_over.add(goal.id)
                continue
            self._begin(key, action, goal.first_seen.wall, False, _timer_of(goal, graph))
            if key in self._followed:
                self._followed[key].goal_id = goal.id
        for log, goal in ended:
            self._passed_over.discard(goal.id)
            if (key := goal.id.hex()) in self._followed:
                outcome = log.rules.judge(goal, log.name, log.type_name).outcome
                ending = _ENDINGS.get(outcome, "cancelled") if goal.duration else "cancelled"
                self._end(
                    key, ending, goal.duration or 0.0, goal.end.wall if goal.end else math.inf
                )

    def _attempts_of(self, action: str) -> list[str]:
        return [key for key, each in self._supervisor.running.items() if each.action == action]

    def _begin(self, key: str, action: str, began: float, may_preempt: bool, elapsed: Any) -> None:
        period = self._sensor.period
        self._supervisor.begin(
            key, action, began=began, period=period, may_preempt=may_preempt, elapsed=elapsed
        )
        if key in self._supervisor.running:
            self._followed[key] = _Followed(self._sensor.count_at(began), bytes(16), None)

    def _feed(self, key: str) -> None:
        followed, fed = self._followed[key], self._followed[key].fed
        followed.fed = self._sensor.count
        if fed < followed.fed:
            self._supervisor.feed(key, *self._sensor.since(fed))

    def _end(self, key: str, ending: Ending, duration: float, ended: float) -> None:
        self._feed(key)
        del self._followed[key]
        self._supervisor.end(key, ending, duration=duration, ended=ended)


def _timer_of(goal: ObservedGoal, graph: GraphObserver) -> Any:
    return lambda: goal.elapsed(graph.now())


def main() -> None:
    """Runs the node."""
    run(FtClassifier)


if __name__ == "__main__":
    main()
