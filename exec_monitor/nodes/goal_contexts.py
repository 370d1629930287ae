"""What clients have said about their goals."""

from collections import OrderedDict

from rclpy.node import Node
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience import ExperienceError
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.nodes.polling import Inbox

MAX_CONTEXTS = 5_000


class GoalContexts:
    """The latest messages of `goal_context`, by goal."""

    def __init__(self, node: Node) -> None:
        self.by_goal: OrderedDict[bytes, GoalContext] = OrderedDict()
        self._node = node
        topic = "exec_monitor/goal_context"
        self._inbox = Inbox(node, msg.GoalContext, topic, QoSProfile(depth=1_000), raw=False)

    def poll(self) -> None:
        """Takes what has arrived."""
        for message, _, _ in self._inbox.take():
            try:
                self.by_goal[bytes(message.goal_id.uuid)] = GoalContext.from_message(message)
            except ExperienceError as error:
                self._node.get_logger().warning(f"A goal_context message was ignored: {error}")
            if len(self.by_goal) > MAX_CONTEXTS:
                self.by_goal.popitem(last=False)
