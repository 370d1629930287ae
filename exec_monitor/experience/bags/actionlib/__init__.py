"""Follows the goals of ROS 1's `actionlib` through a bag."""
