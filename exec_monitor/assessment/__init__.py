"""Will a task work, how long will it take, where will it fail, and why?"""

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
