"""Ranks the next goals, given a task's sentence and the state."""

from exec_monitor.recovery.prediction.counting import CountingPredictor
from exec_monitor.recovery.prediction.examples import GoalPredictor

__all__ = ["CountingPredictor", "GoalPredictor"]
