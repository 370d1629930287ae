"""Plan switching: decides whether the running plan is still the best one, given the deadline.

Start with `algorithm.select_plan`, which is the paper's algorithm. `monitor` computes the
utilities that it compares, from one of two models (`learned` or `chi_square`), and gives advice.
It looks ahead by `induction`, over listed plans (`fallbacks`) or over `routes`.
`selector` is the executor's side, which follows that advice. `progress` estimates the time left
for running goals, and `service` joins the parts for the `plan_monitor` node.
"""

from exec_monitor.utility.advice import Advice
from exec_monitor.utility.chi_square import ChiSquareModel
from exec_monitor.utility.learned import LearnedModel
from exec_monitor.utility.monitor import PlanMonitor
from exec_monitor.utility.situation import RunningPlan, TaskSituation

__all__ = [
    "Advice",
    "ChiSquareModel",
    "LearnedModel",
    "PlanMonitor",
    "RunningPlan",
    "TaskSituation",
]
