"""Will a task work, how long will it take, and where will it fail?"""

from exec_monitor.assessment.answer import Assessment, DurationEstimate, StepRisk
from exec_monitor.assessment.assessing import assess
from exec_monitor.assessment.errors import AssessmentError, UnknownActionError

__all__ = [
    "Assessment",
    "AssessmentError",
    "DurationEstimate",
    "StepRisk",
    "UnknownActionError",
    "assess",
]
