"""Sends goals to a robot's action servers, and sees each one to its end."""
