"""The assessment layer's errors."""


class AssessmentError(Exception):
    """The question cannot be answered. The message says why."""


class UnknownActionError(AssessmentError):
    """The task has an action of which there is no experience."""


class BusyError(AssessmentError):
    """Too much is being worked out already."""


class MissingExtraError(AssessmentError):
    """An optional library is not installed."""
