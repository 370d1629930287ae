"""The executor's side of plan switching: which plan starts, and when advice is followed."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.goals import Plan
from exec_monitor.utility.advice import Advice, PlanUtility
from exec_monitor.utility.entries import join_entries, may_retry
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.situation import NO_PLAN, Entry, FailedStep, RunningPlan, TaskSituation

ADVICE_TIMEOUT = 5.0  # Seconds to wait for the monitor's choice while no plan runs.
MAX_LEGS = 1_000


class PlansExhaustedError(Exception):
    """Every plan of a task has failed or cannot start."""


class PlanStart(NamedTuple):
    """A decision to start a plan. `utilities` is empty if the monitor had no part in it.

    `task` is what to run, from the step `entry`. For a route that is one leg, after any retreat.
    Unless it `is_change`, the robot only goes on to the next leg.
    """

    plan_index: int
    reason: str
    utilities: tuple[PlanUtility, ...]
    task: str
    entry: Entry = ()
    is_change: bool = True


class PlanSelector:
    """Decides which of a task's plans runs. It only decides: the caller runs the plans.

    It follows the monitor's advice. Without advice, it takes the plans in the order listed, and
    changes plan only when one fails. A plan that has failed is not run again, unless the advice is
    to retry its step. Advice is checked against the domain file before it moves the robot.
    """

    def __init__(
        self,
        plans: Sequence[Plan],
        ground_plans: GroundPlans,
        *,
        expects_advice: Callable[[], bool],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.running = NO_PLAN
        self.failed: set[int] = set()
        self.failed_steps: list[FailedStep] = []
        self.place = next((plan.route.origin for plan in plans if plan.route), "")
        self.leg: Call | None = None
        self.needs_retreat = False
        self._last_plan, self._starts = NO_PLAN, 0
        self._plans = plans
        self._ground_plans = ground_plans
        self._expects_advice = expects_advice
        self._clock = clock
        self._advice: Advice | None = None
        self._waiting_since: float | None = None
        self._failure: tuple[str, str] | None = None  # The plan that has just failed, and why.

    def receive(self, advice: Advice) -> None:
        """Takes the monitor's latest advice, which replaces any that was not yet followed."""
        # The monitor may have read another domain file.
        has_our_plans = [each.plan for each in advice.plans] == [plan.task for plan in self._plans]
        # Only the advice to change something has a reason.
        is_change = advice.choice != self.running or bool(advice.reason and advice.leg)
        self._advice = advice if has_our_plans and is_change else None

    def select(
        self, facts: frozenset[Call], *, is_interruptible: bool, elapsed: float = 0.0
    ) -> PlanStart | None:
        """Returns the plan to start now, or None to go on running or waiting.

        `is_interruptible` says whether the running step may be cancelled. Raises
        `PlansExhaustedError` if no plan is running and none can start.
        """
        advice = self._advice
        if advice and is_interruptible and self._allows(advice, facts):
            if advice.wait > 0:
                self._advice = self._waiting_since = None
                return None
            if self.leg:
                self._record_failure((), elapsed)
            self.stop()
            return self._start(advice)
        if self.running != NO_PLAN:
            return None
        open_plans = self._open_plans(facts)
        if (open_plans or self._may_be_advised(facts)) and self._waits_for_advice():
            return None
        if not open_plans:
            raise PlansExhaustedError(f"No plan can run. {self._why_exhausted()}")
        return self._start(Advice(plans=(), choice=open_plans[0], reason=""))

    def succeed(self) -> bool:
        """Records that what was started has succeeded, and returns whether that ends the task."""
        route = self._plans[self.running].route
        if not (route and self.leg):
            return True
        self.place, self.needs_retreat = self.leg.arguments[-1], False
        self.stop()
        return self.place == route.destination

    def fail(self, cause: str, entry: Entry = (), elapsed: float = 0.0) -> None:
        """Records that the running plan has failed at a step, so that `select` starts another."""
        self._failure = str(self.leg or self._plans[self.running].task), cause
        self._record_failure(entry, elapsed)
        self.stop()

    def situation(
        self, facts: frozenset[Call], elapsed: float, running: RunningPlan | None
    ) -> TaskSituation:
        """Returns what the monitor needs to know."""
        return TaskSituation(
            facts=facts,
            elapsed=elapsed,
            running=running,
            excluded=frozenset(self.failed),
            failed_steps=tuple(self.failed_steps),
            place=self.place,
            leg=self.leg,
            needs_retreat=self.needs_retreat,
        )

    def stop(self) -> None:
        """Records that no plan is running. Earlier advice no longer applies."""
        self.running, self._advice, self._waiting_since = NO_PLAN, None, None
        self.leg = None

    def _record_failure(self, entry: Entry, elapsed: float) -> None:
        if self.leg:
            self.failed_steps.append(FailedStep(self.running, (), self.leg, self.place, elapsed))
            self.needs_retreat = True
        else:
            self.failed_steps.append(FailedStep(self.running, entry, elapsed=elapsed))
            self.failed.add(self.running)

    def _allows(self, advice: Advice, facts: frozenset[Call]) -> bool:
        """Returns whether the domain file allows what is advised."""
        if not 0 <= advice.choice < len(self._plans):
            return False
        plan = self._plans[advice.choice]
        if plan.route:
            try:
                leg = parse_call(advice.leg)
            except DomainError:
                return False
            tried = [(each.place, each.leg) for each in self.failed_steps] + [
                (self.place, self.leg)
            ]
            has_tries = tried.count((self.place, leg)) <= plan.retries
            return has_tries and self._starts < MAX_LEGS and plan.route.allows(leg, self.place)
        if advice.entry:
            return advice.entry in self._later_entries(advice.choice, facts)
        return advice.choice in self._open_plans(facts)

    def _later_entries(self, index: int, facts: frozenset[Call]) -> list[Entry]:
        """Lists the steps at which a plan may be joined or retried now."""
        plan, last = self._plans[index], self.failed_steps[-1:]
        if index not in self.failed:
            whole = self._ground_plans.whole(plan.task, facts)
            return join_entries(whole.root, whole.initial) if self._starts else []
        has_just_failed = self.running == NO_PLAN and last[0].plan_index == index
        task = (
            self._ground_plans.starting(plan.task, facts, last[0].entry)
            if has_just_failed
            else None
        )
        return [last[0].entry] if task and may_retry(plan, task, self.failed_steps) else []

    def _may_be_advised(self, facts: frozenset[Call]) -> bool:
        """Returns whether the monitor could choose something that the executor alone would not."""
        plans = enumerate(self._plans)
        return any(x.route or (x.goal and self._later_entries(i, facts)) for i, x in plans)

    def _open_plans(self, facts: frozenset[Call]) -> list[int]:
        """Lists the plans that have not failed, and whose preconditions hold.

        A plain task, which has no goal, is always open: its tree names the condition that fails.
        """
        return [
            index
            for index, plan in enumerate(self._plans)
            if index not in self.failed
            and not plan.route
            and (not plan.goal or self._ground_plans.starting(plan.task, facts, None))
        ]

    def _waits_for_advice(self) -> bool:
        if self._waiting_since is None:
            self._waiting_since = self._clock()
        return self._expects_advice() and self._clock() < self._waiting_since + ADVICE_TIMEOUT

    def _start(self, advice: Advice) -> PlanStart:
        index, plan = advice.choice, self._plans[advice.choice]
        reason = advice.reason or f"'{plan.task}' is the first listed plan that can run."
        if self._failure:
            reason = f"'{self._failure[0]}' failed, and {reason[0].lower()}{reason[1:]}"
        task, is_change = plan.task, True
        if plan.route:
            self.leg, is_change = (
                parse_call(advice.leg),
                self.needs_retreat or index != self._last_plan,
            )
            task = "; ".join(map(str, [*plan.route.retreat * self.needs_retreat, self.leg]))
        self.failed.discard(index)
        self.running = self._last_plan = index
        self._failure, self._starts = None, self._starts + 1
        return PlanStart(index, reason, advice.plans, task, advice.entry, is_change)

    def _why_exhausted(self) -> str:
        if self._failure is None and self._plans[0].route:
            return "The plan monitor has found no route. Check that it runs, and has logged legs."
        if self._failure is None:
            return "Check the plans' preconditions against the facts."
        plan, cause = self._failure
        return f"'{plan}' failed. {cause}"
