"""`py_trees` behaviours that command a ROS 2 robot, for the executor and for your own trees."""

from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.behaviours.world import Holds, World

__all__ = ["Holds", "RunAction", "TaskTree", "World"]
