"""What recovery is asked, and what it answers: the fields of `Recover.srv`."""

from dataclasses import dataclass

START, RETRY, REDO, REPLAN, NEXT_GOAL, ASK = "start", "retry", "redo", "replan", "next_goal", "ask"
UNANSWERED = "unanswered"  # What an `ask` becomes, among the tried, if nobody came.
KINDS = (RETRY, REDO, REPLAN, NEXT_GOAL, ASK)


@dataclass(frozen=True, kw_only=True)
class RecoveryOption:
    """One way on."""

    kind: str
    goal: str = ""
    plan: str = ""
    entry: tuple[int, ...] = ()
    step: str = ""
    assessed: float = 1.0
    chance: float = 1.0
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class RecoveryRequest:
    """Where a task stands. `plan` is empty unless it has just failed."""

    sentence: str = ""
    goal: str = ""
    facts: tuple[str, ...] = ()
    plan: str = ""
    entry: tuple[int, ...] = ()
    tried: tuple[RecoveryOption, ...] = ()
    seconds_left: float = 0.0
    can_ask: bool = False


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """The options, best first, or why there are none."""

    is_done: bool = False
    options: tuple[RecoveryOption, ...] = ()
    reason: str = ""
