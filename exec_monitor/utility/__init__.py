"""Is this still the best plan, given the deadline?"""

from exec_monitor.utility.chi_square import ChiSquareModel
from exec_monitor.utility.learned import LearnedModel
from exec_monitor.utility.monitor import Advice, PlanMonitor
from exec_monitor.utility.situation import RunningPlan, TaskSituation

__all__ = [
    "Advice",
    "ChiSquareModel",
    "LearnedModel",
    "PlanMonitor",
    "RunningPlan",
    "TaskSituation",
]
