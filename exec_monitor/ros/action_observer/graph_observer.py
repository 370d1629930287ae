"""Observes every action on the ROS graph."""

import time
from collections.abc import Iterator

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from exec_monitor.experience import protocol
from exec_monitor.experience.clocks import Moment, SimulatedClock
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.ros.action_graph import status_publishers
from exec_monitor.ros.action_observer.action_observer import ActionObserver
from exec_monitor.ros.action_observer.context_topics import ContextTopics
from exec_monitor.ros.action_observer.feature_topics import FeatureTopics
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage

DISCOVERY_PERIOD = 0.2
TOPIC_DISCOVERY_PERIOD = 1.0
CLOCK_TIMEOUT = 3.0
_CLOCK_QOS = QoSProfile(depth=2_000, reliability=ReliabilityPolicy.BEST_EFFORT)


class GraphObserver:
    """Discovers action servers, and runs one `ActionObserver` for each action that has one.

    `domain` is the path of a domain file, for its `context` section.
    """

    def __init__(
        self, node: Node, rules: Rules, robot: str, *, request_results: bool, domain: str = ""
    ) -> None:
        self.watchers: dict[str, ActionObserver] = {}
        self.actions = set[str]()  # The logged names of all that have ever been watched.
        self._node = node
        self._rules = rules
        self._robot = robot
        self._request_results = request_results
        self._clock = SimulatedClock()
        self._clock_subscription: PolledSubscription | None = None
        self._on_other_clock: dict[str, bool] = {}
        self._next_discovery = self._next_topic_discovery = 0.0
        self._feature_topics = FeatureTopics(node)
        self._context_topics = ContextTopics(node, domain)

    def poll(self, *, wait: bool = True) -> Iterator[tuple[GoalLog, ObservedGoal]]:
        """Yields the goals that are complete. With `wait` off, it does not wait for results."""
        now = time.monotonic()
        self._follow_use_sim_time()
        # The graph is read before the messages, so a dead server's last messages still count.
        publishers = self._discover() if now >= self._next_discovery else {}
        for observer in self.watchers.values():
            observer.take_messages(now)
        # After the status, so that whatever was sent before a goal's start or end is at hand.
        self._feature_topics.take_messages()
        for tick in self._clock_subscription.take() if self._clock_subscription else ():
            self._clock.tick(tick.received, protocol.read_clock(tick.message))
        self._context_topics.take_messages(self.moment)
        self._feature_topics.update_logs(self._logs, self.moment)
        for name, observer in list(self.watchers.items()):
            observer.update_tracker(self.moment)
            if name in publishers:
                observer.update_servers(publishers[name])
            is_gone = publishers.get(name) == []
            for goal in observer.take_complete_goals(now, wait=wait and not is_gone):
                if goal.max_lag and goal.first_seen.ros is not None:
                    self._on_other_clock[name] = not goal.stamp_fits_our_clock
                yield observer.log, goal
            if is_gone:
                self.watchers.pop(name).close()
                self._on_other_clock.pop(name, None)
        if now >= self._next_topic_discovery:
            self._next_topic_discovery = now + TOPIC_DISCOVERY_PERIOD
            self._feature_topics.discover(self._logs)
            self._context_topics.discover()

    @property
    def _logs(self) -> list[GoalLog]:
        return [observer.log for observer in self.watchers.values()]

    @property
    def awaits_results(self) -> bool:
        """Whether an ended goal is waiting for its result."""
        trackers = (observer.tracker for observer in self.watchers.values())
        return any(goal.state is not None for each in trackers for goal in each.goals.values())

    def now(self) -> Moment:
        """Returns the time on the robot's clock."""
        return self.moment(ReceivedMessage(None, time.time(), time.time()))

    def running(self) -> Iterator[tuple[GoalLog, ObservedGoal, float]]:
        """Yields the goals that have not ended, each with the seconds that it has run."""
        now = self.now()
        for observer in self.watchers.values():
            for goal in observer.tracker.goals.values():
                if goal.state is None:
                    yield observer.log, goal, goal.elapsed(now)

    def moment(self, received: ReceivedMessage) -> Moment:
        """Returns when a message was sent, on the robot's clock."""
        if self._clock_subscription is None:
            return Moment.real(received.sent)
        return self._clock.moment(received.received)

    def warnings(self) -> Iterator[str]:
        """Yields a warning for each problem that makes the log less complete or less exact."""
        if self._clock_subscription:
            last_tick = self._clock.last_arrival or self._clock_subscription.opened
            if time.time() - last_tick > CLOCK_TIMEOUT:
                yield "use_sim_time is on and /clock is silent. Start or resume the simulator."
        for name, observer in self.watchers.items():
            kind = observer.log.type_name
            if observer.is_type_missing:
                yield f"{kind} is not installed: {name} is logged without results and feedback."
            if observer.has_unreadable_results:
                yield f"The results of {name} do not fit the installed version of {kind}."
            if self._on_other_clock.get(name):
                yield f"{name} stamps its goals on another clock. Check use_sim_time on both sides."
        yield from self._context_topics.warnings()

    def notes(self) -> Iterator[str]:
        """Yields what the robot does not show of its goals. That is common, and no fault."""
        yield from self._feature_topics.notes()
        for log in self._logs:
            yield from log.notes()

    def _follow_use_sim_time(self) -> None:
        if self._node.get_clock().ros_time_is_active:
            self._clock_subscription = self._clock_subscription or PolledSubscription(
                self._node, Clock, "/clock", _CLOCK_QOS, raw=True
            )
        elif self._clock_subscription:
            self._clock_subscription.close()
            self._clock_subscription = None

    def _discover(self) -> dict[str, list[object]]:
        self._next_discovery = time.monotonic() + DISCOVERY_PERIOD
        namespace = self._node.get_namespace()
        found = status_publishers(
            self._node, lambda name: self._rules.watches(ActionName(name, namespace))
        )
        for name in sorted(found.keys() - self.watchers.keys()):
            self._node.get_logger().info(f"Watching {name}")
            self._next_topic_discovery = 0.0
            context = self._context_topics.context
            log = GoalLog(
                ActionName(name, namespace), self._robot, self._rules, topic_context=context
            )
            self.actions.add(log.name.logged)
            self.watchers[name] = ActionObserver(
                self._node, log, request_results=self._request_results
            )
        return {name: found.get(name, []) for name in self.watchers}
