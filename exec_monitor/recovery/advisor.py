"""Proposes the next goal with its plan, and ranks the ways on after a failure."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace

from exec_monitor.assessment import AssessmentError, Assessor
from exec_monitor.assessment.names import logged_name
from exec_monitor.assessment.wording import percent, span
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call, parse_call, parse_task
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.sentences import Order
from exec_monitor.domain.task import Act, can_start
from exec_monitor.experience import Outcome, Store
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery import track_record
from exec_monitor.recovery.causes import acts_from_entry, step_to_redo
from exec_monitor.recovery.library import Facts, Library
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
    Situation,
)
from exec_monitor.recovery.planner import Plan
from exec_monitor.recovery.prediction import GoalPredictor
from exec_monitor.utility import LearnedModel, RunningPlan
from exec_monitor.utility.ground_plans import GroundPlans

# A call that has failed this often in a task is not made again, until a person has helped.
MAX_FAILURES = 4
ASK_WEIGHT = 0.25
HOPELESS = 0.001
_RECORD = 2_000
# What is expected of an action with no experience and no prior.
_UNTRIED_SUCCESS, _UNTRIED_SECONDS, _UNTRIED_WEIGHT = 0.9, 10.0, 1.0
_WORDS = {
    RETRY: "Trying {step} again",
    REDO: "Going back to {first}",
    REPLAN: "A new plan for {goal}",
    NEXT_GOAL: "The goal {goal}",
}


class Advisor:
    """It remembers nothing of a task: each situation tells the whole story."""

    def __init__(
        self,
        library: Library,
        store: Store,
        predictor: GoalPredictor,
        *,
        ask_weight: float = ASK_WEIGHT,
        kinds: Collection[str] = KINDS,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """A person's time is dear, so their chance counts for only `ask_weight` of itself."""
        self.library, self.store, self.predictor = library, store, predictor
        self._ask_weight, self._kinds, self._clock = ask_weight, kinds, clock
        self._plans = GroundPlans(library.domain)
        self._assessor: Assessor | None = None
        self._untried: dict[str, Act] = {}

    def propose(self, situation: Situation) -> Proposal:
        """Raises `DomainError` for a sentence, a goal or a plan that the domain does not have."""
        if not situation.sentence and not situation.plan:
            raise DomainError("Give a sentence, or the plan that failed.")
        if not situation.seconds_left >= 0:
            raise DomainError(f"seconds_left is {situation.seconds_left}. Give 0 or more.")
        facts = frozenset(map(parse_call, situation.facts))
        order = self.library.understand(situation.sentence) if situation.sentence else None
        if order and not order.due(facts):
            return Proposal(is_done=True)
        helped = max((n for n, o in enumerate(situation.tried, 1) if o.kind == ASK), default=0)
        situation = replace(situation, tried=situation.tried[helped:])
        self.library.problem = ""
        if situation.plan and not (order and situation.goal in map(str, facts)):
            options = self._recoveries(situation, order, facts)
        else:
            assert order  # Nothing has failed, or the goal was reached all the same.
            banned = _banned(_failures(situation, None))
            options = list(self._next_goal(START, situation, order, facts, banned))
            options = options or self._ask(situation, None)
        reason = f"No way on is left{' in the time' * bool(situation.seconds_left)}."
        return Proposal(
            options=tuple(options),
            reason="" if options else f"{reason} {self.library.problem}".strip(),
        )

    def _next_goal(
        self, kind: str, situation: Situation, order: Order, facts: Facts, banned: list[Call]
    ) -> Iterator[RecoveryOption]:
        """Algorithm 2: the likeliest goal that has a plan, of those that lie ahead."""
        first, last = order.next_stage(facts), len(order.stages)
        failed = {situation.goal, *(o.goal for o in situation.tried if o.kind == NEXT_GOAL)}
        if kind == NEXT_GOAL:  # A later goal's plan would only begin with the one that failed.
            stages = (n for n, s in enumerate(order.stages, 1) if situation.goal in map(str, s))
            last = max(stages, default=last)
        ahead = [goal for stage in order.stages[first:last] for goal in stage]
        ahead = [g for g in dict.fromkeys(ahead) if kind == START or str(g) not in failed]
        for goal, _ in self.predictor.rank(order, facts, ahead) if ahead else ():
            if plan := self.library.plan(order, facts, goal, banned):
                reason = f"The next goal is {goal}."
                yield RecoveryOption(kind=kind, goal=str(goal), plan=_text(plan), reason=reason)
                return

    def _recoveries(
        self, situation: Situation, order: Order | None, facts: Facts
    ) -> list[RecoveryOption]:
        task = self._plans.starting(situation.plan, facts, situation.entry)
        assert task
        node = task.node_at_entry()
        step = node.call if isinstance(node, Act) else None
        failures = _failures(situation, step)
        banned, goal = _banned(failures), situation.goal
        options = [RecoveryOption(kind=RETRY, goal=goal, plan=situation.plan, entry=task.entry)]
        options = options if can_start(node, task.initial) else []
        if (entry := step_to_redo(task)) is not None:
            options.append(RecoveryOption(kind=REDO, goal=goal, plan=situation.plan, entry=entry))
        if goal and REPLAN in self._kinds:
            # Retrying is weighed already, so a new plan is wanted that does without the step.
            for without in ([*banned, step], banned) if step else (banned,):
                if plan := self.library.plan(order, facts, parse_call(goal), without):
                    options.append(RecoveryOption(kind=REPLAN, goal=goal, plan=_text(plan)))
        if order:
            options += self._next_goal(NEXT_GOAL, situation, order, facts, banned)

        ranked: dict[tuple[Call, ...], RecoveryOption] = {}
        # Of two names for the same steps, the predicted goal is the more telling.
        for option in sorted(options, key=lambda option: option.kind == REPLAN):
            task = self._plans.starting(option.plan, facts, option.entry)
            calls = tuple(act.call for act in acts_from_entry(task)) if task else ()
            if option.kind in self._kinds and calls not in ranked and not {*calls} & {*banned}:
                option = replace(option, step=str(step or ""))
                ranked[calls] = self._weighed(option, calls, situation, order, facts, failures)
        options = [option for option in ranked.values() if option.chance > HOPELESS]
        options += self._ask(situation, step)
        return sorted(options, key=lambda option: -option.chance)

    def _weighed(
        self,
        option: RecoveryOption,
        calls: Plan,
        situation: Situation,
        order: Order | None,
        facts: Facts,
        failures: Counter[Call | None],
    ) -> RecoveryOption:
        whole = option.plan
        if order:
            later = self.library.after(facts, calls)
            rests = (
                self.library.plan(order, later, g, _banned(failures)) for g in order.stages[-1]
            )
            if (rest := next((plan for plan in rests if plan is not None), None)) is None:
                return replace(option, assessed=0.0, chance=0.0)
            whole = _text((*parse_task(whole), *rest))
        assessed = self._assess(whole, option.entry, facts, situation.seconds_left or math.inf)
        step = parse_call(option.step) if option.step else None
        kind = RETRY if calls[:1] == (step,) else option.kind
        repeats = max(failures[call] for call in (*calls, None))
        record = self.store.events(Recovery, _RECORD)
        chance = assessed * track_record.ratio(record, kind, step) ** repeats
        words = _WORDS[option.kind].format(
            step=step or "the task", first=calls[0] if calls else "", goal=option.goal
        )
        limit = f" in the {span(situation.seconds_left)} left" * bool(situation.seconds_left)
        reason = f"{words} has a chance of {percent(chance)} to end the task{limit}."
        return replace(option, assessed=assessed, chance=chance, reason=reason)

    def _assess(self, plan: str, entry: tuple[int, ...], facts: Facts, seconds: float) -> float:
        totals = self.store.totals()
        calls = {
            act.call.name: act for act in ground(plan, self.library.domain).acts()
        } | self._untried
        untried = {
            name: act
            for name, act in calls.items()
            if not totals.get(logged_name(name, totals), Counter())[Outcome.SUCCEEDED]
        }
        if self._assessor is None or untried.keys() != self._untried.keys():
            domain = _with_priors(self.library.domain, untried.values())
            self._assessor, self._untried = Assessor(self.store, domain), untried
        model = LearnedModel(self._assessor, self._clock)
        model.begin_tick()
        try:
            outlook = model.outlook(plan, facts, RunningPlan(0, entry) if entry else None)
        except AssessmentError:
            return 0.0
        return outlook.chance_within(seconds) if outlook else 0.0

    def _ask(self, situation: Situation, step: Call | None) -> list[RecoveryOption]:
        if not (situation.can_ask and ASK in self._kinds):
            return []
        helps = track_record.ratio(self.store.events(Recovery, _RECORD), ASK, step)
        option = RecoveryOption(
            kind=ASK,
            goal=situation.goal,
            step=str(step or ""),
            chance=helps * self._ask_weight,
            reason=f"A person has a chance of {percent(helps)} to help.",
        )
        return [option]


def _failures(situation: Situation, step: Call | None) -> Counter[Call | None]:
    """How often each call has failed. None stands for a plan that failed at no one step."""
    recoveries = (option for option in situation.tried if option.kind in KINDS)
    failures = Counter(parse_call(o.step) if o.step else None for o in recoveries)
    failures[step] += bool(situation.plan)
    return failures


def _banned(failures: Counter[Call | None]) -> list[Call]:
    return [call for call, count in failures.items() if call and count >= MAX_FAILURES]


def _text(plan: Plan) -> str:
    return "; ".join(map(str, plan))


def _with_priors(domain: Domain, untried: Iterable[Act]) -> Domain:
    """Recovery must work on a robot's first day, when the assessor knows none of its actions."""
    added: dict[str, Action] = {}
    for act in untried:
        action, prior = act.action, act.action.prior
        if prior.success is None or prior.duration is None:
            prior = replace(
                prior,
                success=_UNTRIED_SUCCESS if prior.success is None else prior.success,
                duration=prior.duration or _UNTRIED_SECONDS,
                weight=_UNTRIED_WEIGHT if prior.success is None else prior.weight,
            )
            names = action.parameters or tuple(map(str, range(1, len(act.call.arguments) + 1)))
            added[action.name] = replace(action, prior=prior, parameters=names)
    return replace(domain, actions={**domain.actions, **added}) if added else domain
