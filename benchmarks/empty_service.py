"""An `rclpy` service that does nothing, as the baseline for the time of a service call."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from std_srvs.srv import Trigger

rclpy.init()
node = rclpy.create_node("empty")
node.create_service(Trigger, "empty", lambda _, reply: reply)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
