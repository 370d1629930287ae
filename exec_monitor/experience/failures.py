"""Defines the ways in which a step can fail.

The executor ends steps by these, the logger stores them as error codes, and the assessor reads
them back, so that all three mean the same by a step that worked.
"""

import re
from enum import Enum

from exec_monitor.experience.attempt import Attempt, Outcome

_TIMER_LEAD_SHARE, _TIMER_LEAD_SECONDS = 0.05, 0.1
_TIMEOUT_MESSAGE = re.compile(r"it took over (\d[\d.e+-]*) s")


class Failure(str, Enum):
    """Why a step did not work. Each value but the first is stored as the attempt's error code."""

    REPORTED = "reported"
    TIMED_OUT = "timed_out"
    MISSING_EFFECT = "silent_failure"
    CONDITION_LOST = "condition_lost"
    PREEMPTED = "preempted"
    SERVER_LOST = "server_lost"
    REJECTED = "rejected"
    NO_SERVER = "no_server"

    @property
    def had_goal(self) -> bool:
        """Whether a goal was accepted. If not, the robot has not moved, and no effect applies."""
        return self not in (Failure.REJECTED, Failure.NO_SERVER)


_BY_CODE = {failure.value: failure for failure in Failure}


def failure_of(attempt: Attempt, timeout: float | None) -> Failure | None:
    """Returns why an attempt fails a step with this timeout. None if it worked or was cut off."""
    if timeout is not None and attempt.duration is not None:
        is_cancelled = attempt.outcome is Outcome.CANCELLED
        if attempt.duration > (earliest_cancel(timeout) if is_cancelled else timeout):
            return Failure.TIMED_OUT
    stated = _BY_CODE.get(attempt.error_code)
    if attempt.outcome is Outcome.FAILED:
        return stated or Failure.REPORTED
    is_silent = attempt.outcome is Outcome.SUCCEEDED and stated is Failure.MISSING_EFFECT
    return stated if is_silent else None


def earliest_cancel(timeout: float) -> float:
    """Returns the shortest duration of a goal that this timeout cancels. Its timer starts first."""
    return timeout - min(_TIMER_LEAD_SHARE * timeout, _TIMER_LEAD_SECONDS)


def server_outcome(attempt: Attempt) -> Outcome | None:
    """Returns the outcome as the server saw it, which tells what the duration is evidence of.

    A goal that its client gave up counts as cancelled. None means that it is evidence of nothing.
    """
    failure = failure_of(attempt, None)
    if failure in (Failure.TIMED_OUT, Failure.CONDITION_LOST, Failure.SERVER_LOST):
        return Outcome.CANCELLED
    # A preempted attempt was doomed, so its time is no lower bound on that of a success.
    is_uninformative = failure is not None and (
        failure is Failure.PREEMPTED or not failure.had_goal
    )
    return None if is_uninformative else attempt.outcome


def timeout_message(timeout: float) -> str:
    """Returns the error message of a step that timed out."""
    return f"it took over {timeout:g} s"


def timeout_in(attempt: Attempt) -> float | None:
    """Returns the timeout that ended an attempt, where its error message names it."""
    match = _TIMEOUT_MESSAGE.fullmatch(attempt.error_msg)
    try:
        return float(match[1]) if match and attempt.error_code == Failure.TIMED_OUT else None
    except ValueError:
        return None
