"""A user's program, with rclpy's own handling of Ctrl-C and no clean-up."""

import contextlib
import importlib
import sys

import rclpy
from rclpy.executors import ExternalShutdownException

from exec_monitor.behaviours import RunAction

rclpy.init()
node = rclpy.create_node("user")
tree = importlib.import_module(sys.argv[1]).trees.BehaviourTree(RunAction("move", "move"))
tree.setup(node=node)
node.create_timer(0.05, tree.tick)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
