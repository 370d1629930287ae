"""Lists the ways to continue after a failure, whether it has happened or is only imagined."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.domain.task import Act, Task, can_start
from exec_monitor.recovery.causes import Entry, acts_from_entry, step_to_redo, unverifiable_facts
from exec_monitor.recovery.library import Facts, PlanLibrary
from exec_monitor.recovery.options import NEXT_GOAL, REDO, REPLAN, RETRY, START, RecoveryOption
from exec_monitor.recovery.planner import Plan
from exec_monitor.recovery.prediction import GoalPredictor
from exec_monitor.utility.ground_plans import GroundPlans

# A call that has failed this often for one goal is banned until a person has helped.
MAX_FAILURES = 8

# How often each call has failed. None stands for a plan whose failure was not at a single action.
FailureCounts = Counter[Call | None]
FindPlan = Callable[[Facts, Call, frozenset[Call]], Plan | None]


class Setback(NamedTuple):
    """A plan that has failed at `entry`, in the call `step`, and the facts that then hold."""

    goal: str
    plan: str
    entry: Entry
    facts: Facts
    step: Call | None


class Candidates:
    """Makes the unscored options of one task. `command` is None if the task is no sentence."""

    def __init__(
        self,
        library: PlanLibrary,
        plans: GroundPlans,
        predictor: GoalPredictor,
        command: ParsedCommand | None,
    ) -> None:
        self.library, self.command = library, command
        self._plans, self._predictor = plans, predictor
        self._shares: dict[tuple[Call, ...], dict[Call, float]] = {}

    def task(self, plan: str, entry: Entry, facts: Facts) -> Task:
        """Returns a plan as a task that starts from these facts at `entry`."""
        task = self._plans.starting(plan, facts, entry)
        assert task
        return task

    def calls(self, option: RecoveryOption) -> Plan:
        """Returns the calls that an option would make."""
        task = self.task(option.plan, option.entry, frozenset())
        return tuple(act.call for act in acts_from_entry(task))

    def find_plan(self, facts: Facts, goal: Call, banned: frozenset[Call]) -> Plan | None:
        """Returns a plan for one of the task's goals."""
        return self.library.plan(self.command, facts, goal, banned)

    def shares(self, facts: Facts, goals: tuple[Call, ...]) -> dict[Call, float]:
        """Returns the goals' probabilities, highest first, as predicted when first asked for."""
        assert self.command
        if goals not in self._shares:
            self._shares[goals] = dict(self._predictor.rank(self.command, facts, goals))
        return self._shares[goals]

    def next_goal(self, facts: Facts, failures: FailureCounts) -> RecoveryOption | None:
        """Algorithm 2: returns the most probable next goal that has a plan, with that plan."""
        for goal in self.shares(facts, self.goals_ahead(facts)):  # Line 1.
            if plan := self.find_plan(facts, goal, banned_calls(failures)):  # Line 2.
                reason = f"The next goal is {goal}."
                return RecoveryOption(kind=START, goal=str(goal), plan=_text(plan), reason=reason)
        return None  # Line 3.

    def goals_ahead(self, facts: Facts, failed: str = "") -> tuple[Call, ...]:
        """Returns the goals of the stages that lie ahead, up to that of a goal that has failed.

        The plans for later stages would only begin with the one that failed.
        """
        assert self.command
        stages = self.command.stages
        last = (n for n, stage in enumerate(stages, 1) if failed in map(str, stage))
        ahead = stages[self.command.next_stage(facts) : max(last, default=len(stages))]
        return tuple(dict.fromkeys(goal for stage in ahead for goal in stage))

    def after(self, setback: Setback, failures: FailureCounts, goals: int) -> list[RecoveryOption]:
        """Returns each distinct option after a real failure, with up to so many other `goals`."""
        goal, _, _, facts, step = setback
        banned = banned_calls(failures)
        options = list(self.within_plan(setback))
        node = self.task(setback.plan, setback.entry, facts).node_at_entry()
        if goal and isinstance(node, Act) and failures[step] > 1:
            # The cause may lie in an earlier goal's plan, in an effect that no sensor shows.
            for fact in unverifiable_facts(node, facts, self.library.domain):
                if plan := self.find_plan(facts - {fact}, parse_call(goal), banned):
                    options.append(RecoveryOption(kind=REDO, goal=goal, plan=_text(plan)))
        if self.command:
            options += self.other_goals(setback, failures, self.find_plan)[:goals]
        # New plans come last: if one makes the same calls as another option, that kind says more.
        for avoided in dict.fromkeys((banned | {step} if step else banned, banned)):
            options += self.new_plan(setback, avoided, self.find_plan)
        distinct: dict[Plan, RecoveryOption] = {}
        for option in options:
            if banned.isdisjoint(calls := self.calls(option)):
                distinct.setdefault(calls, replace(option, step=str(step or "")))
        return list(distinct.values())

    def within_plan(self, setback: Setback) -> Iterator[RecoveryOption]:
        """Yields the options of retrying the failed step, and of going back to an earlier one."""
        goal, plan, entry, facts, _ = setback
        task = self.task(plan, entry, facts)
        if can_start(task.node_at_entry(), task.initial):
            yield RecoveryOption(kind=RETRY, goal=goal, plan=plan, entry=entry)
        if (earlier := step_to_redo(task)) is not None:
            yield RecoveryOption(kind=REDO, goal=goal, plan=plan, entry=earlier)

    def new_plan(
        self, setback: Setback, avoided: frozenset[Call], find_plan: FindPlan
    ) -> Iterator[RecoveryOption]:
        """Yields a plan for the same goal without the `avoided` calls, if there is one."""
        goal = setback.goal
        if goal and (plan := find_plan(setback.facts, parse_call(goal), avoided)):
            yield RecoveryOption(kind=REPLAN, goal=goal, plan=_text(plan))

    def other_goals(
        self,
        setback: Setback,
        failures: FailureCounts,
        find_plan: FindPlan,
    ) -> list[RecoveryOption]:
        """Returns the other goals with their plans, by fewest failures and then by probability.

        So once every goal has failed they are tried again in turn, since a camera can miss things.
        """
        facts, banned, found = setback.facts, banned_calls(failures), []
        for goal in self.shares(facts, self.goals_ahead(facts, setback.goal)):
            if str(goal) != setback.goal and (plan := find_plan(facts, goal, banned)):
                option = RecoveryOption(kind=NEXT_GOAL, goal=str(goal), plan=_text(plan))
                found.append((max(failures[call] for call in plan), option))
        return [option for _, option in sorted(found, key=lambda pair: pair[0])]


def banned_calls(failures: FailureCounts) -> frozenset[Call]:
    """Returns the calls that have failed too often to be made again."""
    return frozenset(call for call, count in failures.items() if call and count >= MAX_FAILURES)


def _text(plan: Plan) -> str:
    return "; ".join(map(str, plan))
