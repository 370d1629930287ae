"""What clients have said about their goals."""

from collections import OrderedDict

from rclpy.node import Node
from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
from exec_monitor.experience import ExperienceError
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.nodes.polling import Delivery, Inbox

MAX_CONTEXTS = 5_000


class GoalContexts:
    """The latest messages of `goal_context`, by goal."""

    def __init__(self, node: Node) -> None:
        self.by_goal: OrderedDict[bytes, GoalContext] = OrderedDict()
        self._node = node
        topic = "exec_monitor/goal_context"
        self._inbox = Inbox(node, msg.GoalContext, topic, QoSProfile(depth=1_000), raw=False)

    def poll(self) -> list[tuple[bytes, GoalContext, Delivery]]:
        """Takes what has arrived, and returns it."""
        news = []
        for delivery in self._inbox.take():
            message = delivery.message
            try:
                goal_id = bytes(message.goal_id.uuid)
                self.by_goal[goal_id] = GoalContext.from_message(message)
                news.append((goal_id, self.by_goal[goal_id], delivery))
            except ExperienceError as error:
                self._node.get_logger().warning(f"A goal_context message was ignored: {error}")
            if len(self.by_goal) > MAX_CONTEXTS:
                self.by_goal.popitem(last=False)
        return news
