"""Proposes the next goal with its plan, and ranks the ways on after a failure."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from exec_monitor.common.wording import percent, span
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call, parse_task
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.domain.task import Act, can_start
from exec_monitor.experience import Reader
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery import track_record
from exec_monitor.recovery.causes import acts_from_entry, step_to_redo, unverifiable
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
)
from exec_monitor.recovery.plan_chances import PlanChances
from exec_monitor.recovery.planner import Plan
from exec_monitor.recovery.prediction import GoalPredictor
from exec_monitor.utility.ground_plans import GroundPlans

# A call that has failed this often for one goal is not made again, until a person has helped.
MAX_FAILURES = 8
ASK_WEIGHT = 0.25
# An option is dropped under this chance, or when its record leaves under this share of it.
_HOPELESS, _LEAST_SHARE = 0.001, 0.01
_RECORD = 2_000
_WORDS = {
    RETRY: "Trying {step} again",
    REDO: "Going back to {first}",
    REPLAN: "Using a new plan for {goal}",
    NEXT_GOAL: "Trying the goal {goal} instead",
}

# How often each call has failed. None stands for a plan that failed at no one step.
Failures = Counter[Call | None]


class Advisor:
    """It remembers nothing of a task: each situation tells the whole story."""

    def __init__(
        self,
        library: PlanLibrary,
        store: Reader,
        predictor: GoalPredictor,
        *,
        ask_weight: float = ASK_WEIGHT,
        kinds: Collection[str] = KINDS,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """A person's time is dear, so their chance counts for only `ask_weight` of itself."""
        self.library, self.store, self.predictor = library, store, predictor
        self._ask_weight, self._kinds = ask_weight, kinds
        self._plans = GroundPlans(library.domain)
        self._chances = PlanChances(library.domain, store, clock)

    def propose(self, situation: RecoveryRequest) -> Proposal:
        """Raises `DomainError` for a sentence, a goal or a plan that the domain does not have."""
        if not situation.sentence and not situation.plan:
            raise DomainError("Give a sentence, or the plan that failed.")
        if not situation.seconds_left >= 0:
            raise DomainError(f"seconds_left is {situation.seconds_left}. Give 0 or more.")
        facts = frozenset(map(parse_call, situation.facts))
        order = self.library.understand(situation.sentence) if situation.sentence else None
        if order and not order.due(facts):
            return Proposal(is_done=True)
        news = (n for n, option in enumerate(situation.tried, 1) if option.kind in (ASK, START))
        situation = replace(situation, tried=situation.tried[max(news, default=0) :])
        self.library.problem = ""
        if situation.plan and not (order and situation.goal in map(str, facts)):
            options = self._recoveries(situation, order, facts)
        else:
            assert order  # Nothing has failed, or the goal was reached all the same.
            options = list(self._next_goal(START, situation, order, facts, _failures(situation)))
            options = options or self._ask(situation, None, 1.0)
        reason = (
            f"No recovery option is left{' within the deadline' * bool(situation.seconds_left)}."
        )
        return Proposal(
            options=tuple(options),
            reason="" if options else f"{reason} {self.library.problem}".strip(),
        )

    def _next_goal(
        self,
        kind: str,
        situation: RecoveryRequest,
        order: ParsedCommand,
        facts: Facts,
        failures: Failures,
    ) -> Iterator[RecoveryOption]:
        """Algorithm 2: the likeliest goal that has a plan, of those that lie ahead.

        Once all have failed they come round again, since a camera can miss a thing.
        """
        first, last = order.next_stage(facts), len(order.stages)
        if kind == NEXT_GOAL:  # A later goal's plan would only begin with the one that failed.
            stages = (n for n, s in enumerate(order.stages, 1) if situation.goal in map(str, s))
            last = max(stages, default=last)
        ahead = dict.fromkeys(goal for stage in order.stages[first:last] for goal in stage)
        goals = [goal for goal in ahead if kind == START or str(goal) != situation.goal]
        ranked = [goal for goal, _ in self.predictor.rank(order, facts, goals)] if goals else []
        options = []
        for goal in ranked:
            if plan := self.library.plan(order, facts, goal, _banned(failures)):
                reason = f"The next goal is {goal}."
                option = RecoveryOption(kind=kind, goal=str(goal), plan=_text(plan), reason=reason)
                options.append((max(failures[call] for call in plan), option))
                if kind == START or not options[-1][0]:
                    break
        if options:
            yield min(options, key=lambda entry: entry[0])[1]

    def _recoveries(
        self, situation: RecoveryRequest, order: ParsedCommand | None, facts: Facts
    ) -> list[RecoveryOption]:
        task = self._plans.starting(situation.plan, facts, situation.entry)
        assert task
        node = task.node_at_entry()
        step = node.call if isinstance(node, Act) else None
        earlier = _failures(situation)
        failures = earlier + Counter([step])
        banned, goal = _banned(failures), situation.goal
        options = [RecoveryOption(kind=RETRY, goal=goal, plan=situation.plan, entry=task.entry)]
        options = options if can_start(node, task.initial) else []
        if (entry := step_to_redo(task)) is not None:
            options.append(RecoveryOption(kind=REDO, goal=goal, plan=situation.plan, entry=entry))
        if goal and isinstance(node, Act) and earlier[step] and REDO in self._kinds:
            # The cause may lie in an earlier goal's plan, in an effect that nothing can check.
            for doubted in unverifiable(node, facts, self.library.domain):
                if plan := self.library.plan(order, facts - {doubted}, parse_call(goal), banned):
                    options.append(RecoveryOption(kind=REDO, goal=goal, plan=_text(plan)))
        if goal and REPLAN in self._kinds:
            # Retrying is weighed already, so a new plan is wanted that does without the step.
            for without in ([*banned, step], banned) if step else (banned,):
                if plan := self.library.plan(order, facts, parse_call(goal), without):
                    options.append(RecoveryOption(kind=REPLAN, goal=goal, plan=_text(plan)))
        if order:
            options += self._next_goal(NEXT_GOAL, situation, order, facts, earlier)

        record, seen, weighed = self.store.events(Recovery, _RECORD), set(), []
        # Of two names for the same steps, the predicted goal is the more telling.
        for option in sorted(options, key=lambda option: option.kind == REPLAN):
            task = self._plans.starting(option.plan, facts, option.entry)
            calls = tuple(act.call for act in acts_from_entry(task)) if task else ()
            if option.kind not in self._kinds or calls in seen or {*calls} & {*banned}:
                continue
            seen.add(calls)
            option = replace(option, step=str(step or ""))
            option = self._assessed(option, calls, situation, order, facts, banned)
            repeats = max(earlier[call] for call in (*calls, None))
            share = track_record.ratio(record, RETRY if calls[:1] == (step,) else option.kind, step)
            share *= track_record.ratio(record, RETRY, step) ** repeats
            weighed.append((option, share, calls))
        options = [
            _explained(replace(option, chance=option.chance * share), calls, situation)
            for option, share, calls in weighed
            if share >= _LEAST_SHARE and option.chance * share > _HOPELESS
        ]
        rest = max((option.chance for option, _, _ in weighed), default=0.0)
        options += self._ask(situation, step, rest or 1.0)
        return sorted(options, key=lambda option: -option.chance)

    def _assessed(
        self,
        option: RecoveryOption,
        calls: Plan,
        situation: RecoveryRequest,
        order: ParsedCommand | None,
        facts: Facts,
        banned: list[Call],
    ) -> RecoveryOption:
        """With the assessor's chances for its own plan, and for the whole task in time."""
        rest: Plan | None = ()
        if order:
            later = self.library.after(facts, calls)
            rests = (self.library.plan(order, later, goal, banned) for goal in order.stages[-1])
            rest = next((plan for plan in rests if plan is not None), None)
        if rest is None:
            return replace(option, assessed=0.0, chance=0.0)
        whole = _text((*parse_task(option.plan), *rest)) if rest else option.plan
        return replace(
            option,
            assessed=self._chances.of(option.plan, option.entry, facts, math.inf),
            chance=self._chances.of(whole, option.entry, facts, situation.seconds_left or math.inf),
        )

    def _ask(
        self, situation: RecoveryRequest, step: Call | None, rest: float
    ) -> list[RecoveryOption]:
        """`rest` is the chance that the task then ends well."""
        if not (situation.can_ask and ASK in self._kinds):
            return []
        helps = track_record.ratio(self.store.events(Recovery, _RECORD), ASK, step)
        option = RecoveryOption(
            kind=ASK,
            goal=situation.goal,
            step=str(step or ""),
            chance=helps * self._ask_weight * rest,
            reason=f"Asking a person. The chance that this helps is {percent(helps)}.",
        )
        return [option]


def _explained(option: RecoveryOption, calls: Plan, situation: RecoveryRequest) -> RecoveryOption:
    words = _WORDS[option.kind].format(
        step=option.step or "the task", first=calls[0] if calls else "", goal=option.goal
    )
    limit = f" in the remaining {span(situation.seconds_left)}" * bool(situation.seconds_left)
    chance = f"The chance of completing the task{limit} is {percent(option.chance)}"
    return replace(option, reason=f"{words}. {chance}.")


def _failures(situation: RecoveryRequest) -> Failures:
    """Before the latest one."""
    recoveries = (option for option in situation.tried if option.kind in KINDS)
    return Counter(parse_call(option.step) if option.step else None for option in recoveries)


def _banned(failures: Failures) -> list[Call]:
    return [call for call, count in failures.items() if call and count >= MAX_FAILURES]


def _text(plan: Plan) -> str:
    return "; ".join(map(str, plan))
