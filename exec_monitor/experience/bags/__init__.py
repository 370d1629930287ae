"""Reads attempts from ROS 1 and ROS 2 bags, with no need for a ROS install."""

from exec_monitor.experience.bags.files import is_bag
from exec_monitor.experience.bags.replay import read_bag

__all__ = ["is_bag", "read_bag"]
