"""An action server whose goals send feedback and never end. A cancel request ends the process."""

import contextlib
import signal

import rclpy
from rclpy.action import ActionServer
from rclpy.executors import ExternalShutdownException

from exec_monitor.action import SimulatedSkill

rclpy.init()
node, goals = rclpy.create_node("endless"), []
server = ActionServer(
    node,
    SimulatedSkill,
    "endless",
    print,
    handle_accepted_callback=goals.append,
    cancel_callback=lambda _: signal.raise_signal(signal.SIGINT),
)
node.create_timer(0.05, lambda: [g.publish_feedback(SimulatedSkill.Feedback()) for g in goals])
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
server.destroy()
node.destroy_node()
