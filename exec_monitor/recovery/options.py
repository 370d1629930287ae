"""The requests that recovery takes and the options that it returns, as in `Recover.srv`."""

from collections.abc import Callable
from dataclasses import dataclass

START, RETRY, REDO, REPLAN, NEXT_GOAL, ASK = "start", "retry", "redo", "replan", "next_goal", "ask"
# The kinds that follow a failure. `START` begins the next goal when nothing has failed.
KINDS = (RETRY, REDO, REPLAN, NEXT_GOAL, ASK)
# In the list of tried options, this replaces an `ASK` that nobody answered.
UNANSWERED = "unanswered"


@dataclass(frozen=True, kw_only=True)
class RecoveryOption:
    """One way to continue a task: a plan to run, or a request for help.

    `entry` is the path to the step of `plan` at which to begin, and `step` is the step that failed.
    `assessed` is the assessor's probability that `plan` runs to its end. `chance` is that of
    completing the whole task in time, counting the recoveries that could follow. The robot stands
    still for `wait` seconds before the plan starts.
    """

    kind: str
    goal: str = ""
    plan: str = ""
    entry: tuple[int, ...] = ()
    step: str = ""
    assessed: float = 1.0
    chance: float = 1.0
    reason: str = ""
    wait: float = 0.0


@dataclass(frozen=True, kw_only=True)
class RecoveryRequest:
    """A request for options, with everything that recovery needs to know about the task.

    `plan` is the plan that has just failed, if any, and `entry` is the path to its failed step.
    `seconds_left` is 0 if there is no deadline.
    """

    sentence: str = ""
    goal: str = ""
    facts: tuple[str, ...] = ()
    plan: str = ""
    entry: tuple[int, ...] = ()
    tried: tuple[RecoveryOption, ...] = ()
    seconds_left: float = 0.0
    can_ask: bool = False


# A rule that needs no predictions. It returns the options that it would take, best first.
Rule = Callable[[RecoveryRequest, list[RecoveryOption]], list[RecoveryOption]]


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """Recovery's reply: the options, best first, or the reason why there are none."""

    is_done: bool = False
    options: tuple[RecoveryOption, ...] = ()
    reason: str = ""
