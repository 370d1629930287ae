"""Proposes a sentence's next goal with its plan, and ranks the recovery options after a failure."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from exec_monitor.common.wording import percent, span
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call, parse_task
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.domain.task import Act, Task, can_start
from exec_monitor.experience import Reader
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery.causes import acts_from_entry, step_to_redo, unverifiable_facts
from exec_monitor.recovery.library import Facts, PlanLibrary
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
from exec_monitor.recovery.planner import Plan
from exec_monitor.recovery.prediction import GoalPredictor
from exec_monitor.recovery.scoring import PlanAssessor, recovery_factor
from exec_monitor.utility.ground_plans import GroundPlans

ASK_WEIGHT = 0.25
# A call that has failed this often for one goal is banned until a person has helped.
MAX_FAILURES = 8
# An option is dropped if its score, or the product of its factors, is too low.
_MIN_SCORE, _MIN_FACTOR = 0.001, 0.01
_MAX_HISTORY = 2_000  # Factors are learned from this many of the latest recoveries.
_DESCRIPTIONS = {
    RETRY: "Trying {step} again",
    REDO: "Going back to {first}",
    REPLAN: "Using a new plan for {goal}",
    NEXT_GOAL: "Trying the goal {goal} instead",
}

# How often each call has failed. None stands for a plan whose failure was not at a single action.
FailureCounts = Counter[Call | None]


class _ParsedRequest(NamedTuple):
    """A request with its sentence and facts parsed. The counts leave out the latest failure."""

    request: RecoveryRequest
    command: ParsedCommand | None
    facts: Facts
    earlier_failures: FailureCounts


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
        kinds: Collection[str] = KINDS,
        rule: Rule | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """Makes an advisor that offers only the given `kinds` of recovery.

        A person's time is expensive, so the score of asking is multiplied by `ask_weight`.
        """
        self.library, self.store, self.predictor = library, store, predictor
        self._ask_weight, self._kinds = ask_weight, kinds
        self._rule = rule
        self._ground_plans = GroundPlans(library.domain)
        self._assessor = PlanAssessor(library.domain, store, clock)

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

        parsed = _ParsedRequest(request, command, facts, _count_failures(request.tried))
        self.library.last_error = ""
        is_goal_reached = command is not None and request.goal in map(str, facts)
        if request.plan and not is_goal_reached:
            options = self._rank_recoveries(parsed)
        elif option := self._plan_next_goal(START, parsed):
            options = [option]
        else:
            options = self._ask_for_help(request, None, 1.0)
        if options:
            return Proposal(options=tuple(options))
        limit = " within the deadline" if request.seconds_left else ""
        reason = f"No recovery option is left{limit}. {self.library.last_error}"
        return Proposal(reason=reason.strip())

    def _plan_next_goal(self, kind: str, parsed: _ParsedRequest) -> RecoveryOption | None:
        """Algorithm 2: returns the most probable next goal that has a plan, with that plan.

        After a failure it prefers the plan whose steps have failed least. So once every goal has
        failed they are tried again in turn, since a camera can miss an object.
        """
        _, command, facts, failures = parsed
        assert command
        goals = _candidate_goals(kind, command, facts, parsed.request.goal)
        ranked = self.predictor.rank(command, facts, goals) if goals else []  # Line 1.
        best, fewest_failures = None, math.inf
        for goal, _ in ranked:
            plan = self.library.plan(command, facts, goal, _banned_calls(failures))  # Line 2.
            if plan and (count := max(failures[call] for call in plan)) < fewest_failures:
                reason = f"The next goal is {goal}."
                best = RecoveryOption(kind=kind, goal=str(goal), plan=_text(plan), reason=reason)
                fewest_failures = count
                if kind == START or count == 0:
                    break
        return best  # Line 3.

    def _rank_recoveries(self, parsed: _ParsedRequest) -> list[RecoveryOption]:
        """Scores the options after a failure, drops the hopeless ones, and sorts the rest."""
        request, _, facts, earlier_failures = parsed
        task = self._ground_plans.starting(request.plan, facts, request.entry)
        assert task
        node = task.node_at_entry()
        step = node.call if isinstance(node, Act) else None
        banned = _banned_calls(earlier_failures + Counter([step]))
        candidates = list(self._candidates(parsed, task, step, banned))

        if self._rule:
            distinct = self._distinct(candidates, facts, banned)
            return self._rule(request, [replace(x, step=str(step or "")) for x, _ in distinct])
        history = self.store.events(Recovery, _MAX_HISTORY)
        options, best_probability = [], 0.0
        for option, calls in self._distinct(candidates, facts, banned):
            assessed, probability = self._assess(option, calls, parsed, banned)
            best_probability = max(best_probability, probability)
            # Whatever its kind, an option that begins with the failed call is in effect a retry.
            factor = recovery_factor(history, RETRY if calls[:1] == (step,) else option.kind, step)
            repeats = max(earlier_failures[call] for call in (*calls, None))
            factor *= recovery_factor(history, RETRY, step) ** repeats
            score = probability * factor
            if factor >= _MIN_FACTOR and score > _MIN_SCORE:
                scored = replace(option, step=str(step or ""), assessed=assessed, chance=score)
                options.append(_with_reason(scored, calls, request.seconds_left))
        options += self._ask_for_help(request, step, best_probability or 1.0)
        return sorted(options, key=lambda option: -option.chance)

    def _candidates(
        self, parsed: _ParsedRequest, task: Task, step: Call | None, banned: list[Call]
    ) -> Iterator[RecoveryOption]:
        """Yields the options that have a plan, unscored. `task` is the plan that failed."""
        request, command, facts, earlier_failures = parsed
        goal, node = request.goal, task.node_at_entry()
        if can_start(node, task.initial):
            yield RecoveryOption(kind=RETRY, goal=goal, plan=request.plan, entry=task.entry)
        if (entry := step_to_redo(task)) is not None:
            yield RecoveryOption(kind=REDO, goal=goal, plan=request.plan, entry=entry)
        if goal and isinstance(node, Act) and earlier_failures[step] and REDO in self._kinds:
            # The cause may lie in an earlier goal's plan, in an effect that no sensor shows.
            for fact in unverifiable_facts(node, facts, self.library.domain):
                if plan := self.library.plan(command, facts - {fact}, parse_call(goal), banned):
                    yield RecoveryOption(kind=REDO, goal=goal, plan=_text(plan))
        if goal and REPLAN in self._kinds:
            # A retry is a candidate already, so first look for a plan without the failed call.
            for avoided in ([*banned, step], banned) if step else (banned,):
                if plan := self.library.plan(command, facts, parse_call(goal), avoided):
                    yield RecoveryOption(kind=REPLAN, goal=goal, plan=_text(plan))
        if command and (option := self._plan_next_goal(NEXT_GOAL, parsed)):
            yield option

    def _distinct(
        self, options: list[RecoveryOption], facts: Facts, banned: list[Call]
    ) -> Iterator[tuple[RecoveryOption, Plan]]:
        """Yields each allowed option with the calls that it would make, without duplicates."""
        seen = set()
        # If a new plan makes the same calls as another option, the other's kind says more.
        for option in sorted(options, key=lambda option: option.kind == REPLAN):
            task = self._ground_plans.starting(option.plan, facts, option.entry)
            calls = tuple(act.call for act in acts_from_entry(task)) if task else ()
            if option.kind in self._kinds and calls not in seen and set(calls).isdisjoint(banned):
                seen.add(calls)
                yield option, calls

    def _assess(
        self, option: RecoveryOption, calls: Plan, parsed: _ParsedRequest, banned: list[Call]
    ) -> tuple[float, float]:
        """Returns the probabilities that the option's plan succeeds, and the whole task in time."""
        request, command, facts, _ = parsed
        rest: Plan | None = ()
        if command:
            later = self.library.facts_after(facts, calls)
            plans = (self.library.plan(command, later, goal, banned) for goal in command.stages[-1])
            rest = next((plan for plan in plans if plan is not None), None)
        if rest is None:
            return 0.0, 0.0
        whole = _text((*parse_task(option.plan), *rest)) if rest else option.plan
        seconds_left = request.seconds_left or math.inf
        return (
            self._assessor.probability(option.plan, option.entry, facts, math.inf),
            self._assessor.probability(whole, option.entry, facts, seconds_left),
        )

    def _ask_for_help(
        self, request: RecoveryRequest, step: Call | None, probability_after: float
    ) -> list[RecoveryOption]:
        """Returns the option of asking a person, if that is allowed.

        `probability_after` is the probability of completing the task once they have helped.
        """
        if not (request.can_ask and ASK in self._kinds):
            return []
        factor = recovery_factor(self.store.events(Recovery, _MAX_HISTORY), ASK, step)
        option = RecoveryOption(
            kind=ASK,
            goal=request.goal,
            step=str(step or ""),
            chance=factor * self._ask_weight * probability_after,
            reason=f"Asking a person. The chance that this helps is {percent(factor)}.",
        )
        return [option]


def _candidate_goals(kind: str, command: ParsedCommand, facts: Facts, current: str) -> list[Call]:
    """Returns the goals of the stages that lie ahead. For `NEXT_GOAL`, `current` has failed."""
    first, last = command.next_stage(facts), len(command.stages)
    if kind == NEXT_GOAL:
        # Leave out later stages, whose plans would only begin with the one that failed.
        stages = (n for n, stage in enumerate(command.stages, 1) if current in map(str, stage))
        last = max(stages, default=last)
    ahead = dict.fromkeys(goal for stage in command.stages[first:last] for goal in stage)
    return [goal for goal in ahead if kind == START or str(goal) != current]


def _count_failures(tried: tuple[RecoveryOption, ...]) -> FailureCounts:
    """Counts the failures that were recovered from since a goal began or a person helped."""
    resets = (n for n, option in enumerate(tried, 1) if option.kind in (ASK, START))
    recoveries = (option for option in tried[max(resets, default=0) :] if option.kind in KINDS)
    return Counter(parse_call(option.step) if option.step else None for option in recoveries)


def _banned_calls(failures: FailureCounts) -> list[Call]:
    return [call for call, count in failures.items() if call and count >= MAX_FAILURES]


def _with_reason(option: RecoveryOption, calls: Plan, seconds_left: float) -> RecoveryOption:
    description = _DESCRIPTIONS[option.kind].format(
        step=option.step or "the task", first=calls[0] if calls else "", goal=option.goal
    )
    limit = f" in the remaining {span(seconds_left)}" if seconds_left else ""
    chance = f"The chance of completing the task{limit} is {percent(option.chance)}"
    return replace(option, reason=f"{description}. {chance}.")


def _text(plan: Plan) -> str:
    return "; ".join(map(str, plan))
