"""A bare `rclpy` node, as the baseline for the monitor's CPU and memory use.

It subscribes to the status and feedback of the actions named on its command line, and does nothing
with them. It is outside the benchmarks' packages because their imports would add to its memory.
"""

import contextlib
import sys

import rclpy
from rclpy.executors import ExternalShutdownException

rclpy.init()
node = rclpy.create_node("plain_node")
for name in sys.argv[1:]:
    from action_msgs.msg import GoalStatusArray

    from exec_monitor.action import SimulatedSkill

    feedback = SimulatedSkill.Impl.FeedbackMessage
    node.create_subscription(GoalStatusArray, f"{name}/_action/status", lambda _: None, 10)
    node.create_subscription(feedback, f"{name}/_action/feedback", lambda _: None, 10)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
