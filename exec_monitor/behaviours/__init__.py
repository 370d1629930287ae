"""`py_trees` behaviours that command a ROS 2 robot, for the executor and for your own trees."""

from exec_monitor.behaviours.expression import Expression
from exec_monitor.behaviours.holds import Holds
from exec_monitor.behaviours.leaf_logger import LeafLogger
from exec_monitor.behaviours.preemptive import Preemptive
from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.behaviours.twist_insertion import twist_insertion
from exec_monitor.world_state.world import World

__all__ = [
    "Expression",
    "Holds",
    "LeafLogger",
    "Preemptive",
    "RunAction",
    "TaskTree",
    "World",
    "twist_insertion",
]
