"""Observes the goals that any client sends to a robot's action servers."""
