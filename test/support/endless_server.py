"""An action server whose goals send feedback and never end. It reports and refuses cancels."""

import contextlib

import rclpy
from rclpy.action import ActionServer, CancelResponse
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import Empty

from exec_monitor.action import SimulatedSkill

rclpy.init()
node, goals = rclpy.create_node("endless"), []
cancels = node.create_publisher(Empty, "cancel_requested", 10)
server = ActionServer(
    node,
    SimulatedSkill,
    "endless",
    print,
    handle_accepted_callback=goals.append,
    cancel_callback=lambda _: cancels.publish(Empty()) or CancelResponse.REJECT,
)
node.create_timer(0.05, lambda: [g.publish_feedback(SimulatedSkill.Feedback()) for g in goals])
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
server.destroy()
node.destroy_node()
