"""Observes the goals of one action."""

from collections.abc import Callable, Sequence
from typing import Any

from action_msgs.msg import GoalStatusArray
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from exec_monitor.experience import protocol
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.result_requests import ResultRequests
from exec_monitor.experience.tracking import GoalTracker
from exec_monitor.ros.action_graph import installed_action, served_type, status_qos
from exec_monitor.ros.any_topic import decoded
from exec_monitor.ros.polling import PolledClient, PolledSubscription, ReceivedMessage

# DDS stamps a status on the server's own computer, so only a lost message makes a goal look older.
_MAX_LAG = 60.0
# Best effort matches every publisher, and can never slow one down.
_FEEDBACK_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class ActionObserver:
    """Subscribes to an action's status and feedback, and requests its results.

    Each poll calls `take_messages`, `update_tracker`, `update_servers` and `take_complete_goals`,
    in that order. `GoalTracker` interprets the messages.
    """

    def __init__(self, node: Node, log: GoalLog, *, request_results: bool) -> None:
        self.log = log
        self.tracker = GoalTracker(max_lag=_MAX_LAG, on_start=log.on_start)
        self.is_type_missing = False
        self._node = node
        self._request_results = request_results
        self._requests = ResultRequests()
        self._status: PolledSubscription | None = None
        self._feedback: PolledSubscription | None = None
        self._results: PolledClient | None = None
        self._taken: list[tuple[ReceivedMessage, bool]] = []

    @property
    def has_unreadable_results(self) -> bool:
        """Whether the server's results do not fit the installed type."""
        return bool(self._results and self._results.unreadable_replies)

    def update_servers(self, status_publishers: Sequence[Any]) -> None:
        """Subscribes to the servers that the action has now, and marks dead ones' goals as lost."""
        self.tracker.on_servers(frozenset(bytes(p.endpoint_gid) for p in status_publishers))
        if not status_publishers:
            return
        name = self.log.name.full
        qos = status_qos(status_publishers)
        if self._status is None or self._status.qos != qos:
            if self._status:
                self._status.close()
            topic = name + protocol.STATUS_SUFFIX
            self._status = PolledSubscription(self._node, GoalStatusArray, topic, qos, raw=True)
        if not self.log.type_name and (type_name := served_type(self._node, name)):
            self._connect_feedback_and_results(type_name)

    def take_messages(self, now: float) -> None:
        """Takes what has arrived. Status comes last, so it lists every goal that the rest names."""
        for goal_id, reply in self._results.take() if self._results else ():
            self._requests.on_reply(goal_id, now)
            self.tracker.on_result(goal_id, reply.status, reply.result)
        for subscription in filter(None, (self._feedback, self._status)):
            self._taken += (
                (received, subscription is self._status) for received in subscription.take()
            )

    def update_tracker(self, moment: Callable[[ReceivedMessage], Moment]) -> None:
        """Hands the taken messages to the tracker, in the order in which they were sent."""
        taken, self._taken = self._taken, []
        for received, is_status in sorted(taken, key=lambda entry: entry[0].sent):
            at = moment(received)
            if not is_status:
                self.tracker.on_feedback(received.message, at)
            elif self._status:
                entries = protocol.read_status_list(received.message)
                self.tracker.on_status(entries, at, old=received.sent < self._status.opened)

    def take_complete_goals(self, now: float, *, wait: bool = True) -> list[ObservedGoal]:
        """Requests the results that are due, and returns the goals that need nothing more."""
        goals = list(self.tracker.goals.values())
        if wait and goals and self._results and self._results.has_server():
            # Newest first: their results are the likeliest to be wanted, and to be there.
            for goal in self._requests.due(reversed(goals), now):
                request = self._results.service.Request()
                request.goal_id.uuid = list(goal.id)
                self._results.send(goal.id, request)
        complete = []
        for goal in goals:
            if goal.state is None and goal.result_state and self._requests.is_overdue(goal, now):
                self.tracker.mark_lost(goal)
            if goal.state is not None and not (wait and self._awaits_result(goal, now)):
                self.tracker.release(goal)
                self._requests.release(goal, now)
                complete.append(goal)
        return complete

    def close(self) -> None:
        """Destroys the subscriptions and the client, which would keep a dead action listed."""
        for endpoint in (self._status, self._feedback, self._results):
            if endpoint:
                endpoint.close()

    def _awaits_result(self, goal: ObservedGoal, now: float) -> bool:
        requests = self._requests
        return bool(self._results) and not (
            requests.is_answered(goal) or requests.is_overdue(goal, now)
        )

    def _connect_feedback_and_results(self, type_name: str) -> None:
        self.log.type_name = type_name
        action = installed_action(type_name)
        if action is None:
            self.is_type_missing = True
            return
        name, feedback_type = self.log.name.full, action.Impl.FeedbackMessage
        self.log.decode_feedback = lambda raw: getattr(
            decoded(raw, feedback_type), "feedback", None
        )
        self.log.example_feedback = action.Feedback()
        topic = name + protocol.FEEDBACK_SUFFIX
        self._feedback = PolledSubscription(
            self._node, feedback_type, topic, _FEEDBACK_QOS, raw=True
        )
        if self._request_results:
            service = action.Impl.GetResultService
            self._results = PolledClient(self._node, service, name + protocol.RESULT_SUFFIX)
