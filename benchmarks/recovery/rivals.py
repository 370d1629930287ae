"""Simple rules that choose among the same recovery options as the advisor does."""

import random
from itertools import takewhile

from exec_monitor.recovery.options import (
    NEXT_GOAL,
    REDO,
    REPLAN,
    RETRY,
    START,
    RecoveryOption,
    RecoveryRequest,
    Rule,
)

_ORDER = (RETRY, REDO, REPLAN)


def never(_request: RecoveryRequest, _options: list[RecoveryOption]) -> list[RecoveryOption]:
    """The paper's Algorithm 1, which ends the task at a failed check."""
    return []


def random_order(seed: int) -> Rule:
    """Returns the rule that takes any option."""
    rng = random.Random(seed)
    return lambda _, options: rng.sample(options, len(options))


def retry_and_search(retries: float) -> Rule:
    """Returns the rule that looks once in each place, and retries any other step so many times.

    It searches in the predicted order. If a step cannot be retried, it goes back or plans anew.
    """

    def rule(request: RecoveryRequest, options: list[RecoveryOption]) -> list[RecoveryOption]:
        tried = list(takewhile(lambda option: option.kind != START, reversed(request.tried)))
        step = options[0].step if options else ""
        if step.startswith("look_for"):
            searched = {step, *(option.step for option in tried)}
            elsewhere = (option for option in options if option.kind == NEXT_GOAL)
            return [x for x in elsewhere if searched.isdisjoint(x.plan.split("; "))]
        if sum(option.step == step for option in tried) >= retries:
            return []
        return [x for kind in (*_ORDER, NEXT_GOAL) for x in options if x.kind == kind]

    return rule
