"""Answers whether a task will work, how long it will take, where it will fail, and why.

Start at `assessor`. It gets each step's chances from `step_probabilities`, and `solving` passes
them to one of two solvers: `exact`, which solves the Markov chain that `chain` builds, or
`sampling`, which repeats the paper's Algorithm 1, `simulation.Simulator.simulate`.
"""

from exec_monitor.assessment.answer import Assessment
from exec_monitor.assessment.assessor import Assessor
from exec_monitor.assessment.explaining import Explanation, explain
from exec_monitor.assessment.names import UnknownActionError
from exec_monitor.assessment.question import Question
from exec_monitor.common.errors import AssessmentError

__all__ = [
    "Assessment",
    "AssessmentError",
    "Assessor",
    "Explanation",
    "Question",
    "UnknownActionError",
    "explain",
]
