"""Simulated robots behind ordinary ROS interfaces. They know nothing of the monitor."""
