"""Errors that several packages raise."""


class AssessmentError(Exception):
    """The question cannot be answered. The message says why."""


class BusyError(AssessmentError):
    """Too much is being worked out already."""


class MissingExtraError(AssessmentError):
    """An optional library is not installed."""
