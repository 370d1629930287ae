"""Receives the wrench and does nothing with it, as a baseline for the CPU time."""

import contextlib

import rclpy
from geometry_msgs.msg import WrenchStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data

rclpy.init()
node = rclpy.create_node("plain_subscriber")
node.create_subscription(WrenchStamped, "wrench", lambda _: None, qos_profile_sensor_data)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
