"""Reads attempts from ROS 2 bags, with no need for a ROS install."""

from exec_monitor.experience.bags.replay import read_bag
from exec_monitor.experience.bags.storage import is_bag

__all__ = ["is_bag", "read_bag"]
