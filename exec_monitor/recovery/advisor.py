"""Proposes a sentence's next goal with its plan, and ranks the recovery options after a failure."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

from exec_monitor.common.wording import percent, span
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.task import Act
from exec_monitor.experience import Reader
from exec_monitor.recovery.candidates import Candidates, FailureCounts, Setback
from exec_monitor.recovery.chances import AssessorWithPriors, Chances
from exec_monitor.recovery.library import Facts, PlanLibrary
from exec_monitor.recovery.look_ahead import OTHER_GOALS, LookAhead
from exec_monitor.recovery.options import (
    ASK,
    KINDS,
    NEXT_GOAL,
    REDO,
    REPLAN,
    RETRY,
    START,
    Proposal,
    RecoveryOption,
    RecoveryRequest,
    Rule,
)
from exec_monitor.recovery.prediction import GoalPredictor
from exec_monitor.utility.ground_plans import GroundPlans

ASK_WEIGHT = 0.25
_DESCRIPTIONS = {
    RETRY: "Trying {step} again",
    REDO: "Going back to {first}",
    REPLAN: "Using a new plan for {goal}",
    NEXT_GOAL: "Trying the goal {goal} instead",
}


def next_goal_only(_: RecoveryRequest, options: list[RecoveryOption]) -> list[RecoveryOption]:
    """The paper's rule, from its section 6: when a goal fails, try the next predicted one."""
    return [option for option in options if option.kind == NEXT_GOAL]


RULES: Mapping[str, Rule | None] = {"look_ahead": None, "next_goal": next_goal_only}


class Advisor:
    """Answers a `RecoveryRequest` with the options for continuing the task, best first.

    It keeps no state about a task, because each request carries the task's history.
    """

    def __init__(
        self,
        library: PlanLibrary,
        store: Reader,
        predictor: GoalPredictor,
        *,
        ask_weight: float = ASK_WEIGHT,
        rule: Rule | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """Makes an advisor that looks ahead, unless it is given a simpler `rule`.

        A person's time is expensive, so the value of asking is multiplied by `ask_weight`.
        """
        self.library, self.store, self.predictor = library, store, predictor
        self._ask_weight, self._rule, self._clock = ask_weight, rule, clock
        self._ground_plans = GroundPlans(library.domain)
        self._assessors = AssessorWithPriors(library.domain, store)

    def propose(self, request: RecoveryRequest) -> Proposal:
        """Returns the next goal and its plan or, after a failure, the ranked recovery options.

        Raises `DomainError` for a sentence, a goal or a plan that the domain does not have.
        """
        if not request.sentence and not request.plan:
            raise DomainError("Give a sentence, or the plan that failed.")
        if not request.seconds_left >= 0:
            raise DomainError(f"seconds_left is {request.seconds_left}. Give 0 or more.")
        facts = frozenset(map(parse_call, request.facts))
        command = self.library.understand(request.sentence) if request.sentence else None
        if command and not command.due(facts):
            return Proposal(is_done=True)

        candidates = Candidates(self.library, self._ground_plans, self.predictor, command)
        self.library.last_error = ""
        is_goal_reached = command is not None and request.goal in map(str, facts)
        if request.plan and not is_goal_reached:
            options = self._rank_recoveries(request, facts, candidates)
        elif option := candidates.next_goal(facts, _count_failures(request)):
            options = [option]
        else:
            options = self._last_resort(request, "")
        if options:
            return Proposal(options=tuple(options))
        limit = " within the deadline" if request.seconds_left else ""
        reason = f"No recovery option is left{limit}. {self.library.last_error}"
        return Proposal(reason=reason.strip())

    def _rank_recoveries(
        self, request: RecoveryRequest, facts: Facts, candidates: Candidates
    ) -> list[RecoveryOption]:
        """Returns the options after a failure that beat giving up, best first."""
        node = candidates.task(request.plan, request.entry, facts).node_at_entry()
        step = node.call if isinstance(node, Act) else None
        setback = Setback(request.goal, request.plan, request.entry, facts, step)
        failures = _count_failures(request) + Counter([step])
        options = candidates.after(setback, failures, 1 if self._rule else OTHER_GOALS)
        if self._rule:
            chosen = self._rule(request, options)
            described = [replace(x, reason=f"{_describe(x, candidates)}.") for x in chosen]
            return described + self._last_resort(request, str(step or ""))

        why_no_plan, chances = self.library.last_error, Chances(self._assessors, self._clock())
        tried_goals = {request.goal, *(option.goal for option in _since_progress(request))}
        ranked = LookAhead(candidates, chances, setback, failures, tried_goals).rank(
            options, request.seconds_left, self._ask_weight if request.can_ask else None
        )
        self.library.last_error = why_no_plan
        left = request.seconds_left
        limit = f" in the remaining {span(left)}" if left else ""

        def reason(option: RecoveryOption) -> str:
            if option.kind == ASK:
                return _reason_to_ask(chances.factor(ASK, step))
            return (
                f"{_describe(option, candidates)} makes the chance of completing the task{limit} "
                f"{percent(option.chance)}, counting the recoveries that could follow."
            )

        return [replace(option, reason=reason(option)) for option in ranked]

    def _last_resort(self, request: RecoveryRequest, step: str) -> list[RecoveryOption]:
        """Returns the option of asking a person, if that is allowed, without weighing it."""
        if not request.can_ask:
            return []
        failed = parse_call(step) if step else None
        factor = Chances(self._assessors, self._clock()).factor(ASK, failed)
        reason = _reason_to_ask(factor)
        return [
            RecoveryOption(kind=ASK, goal=request.goal, step=step, chance=factor, reason=reason)
        ]


def _since_progress(request: RecoveryRequest) -> tuple[RecoveryOption, ...]:
    """Returns the option that last began a goal or brought a person's help, and those after it."""
    resets = (n for n, option in enumerate(request.tried) if option.kind in (ASK, START))
    return request.tried[max(resets, default=0) :]


def _count_failures(request: RecoveryRequest) -> FailureCounts:
    """Counts the failures that were recovered from since a goal began or a person helped."""
    recoveries = (x for x in _since_progress(request) if x.kind in KINDS and x.kind != ASK)
    return Counter(parse_call(option.step) if option.step else None for option in recoveries)


def _describe(option: RecoveryOption, candidates: Candidates) -> str:
    first = next(iter(candidates.calls(option)), "")
    step = option.step or "the task"
    description = _DESCRIPTIONS[option.kind].format(step=step, first=first, goal=option.goal)
    return f"{description} after waiting {span(option.wait)}" if option.wait else description


def _reason_to_ask(factor: float) -> str:
    return f"Asking a person. The chance that this helps is {percent(factor)}."
