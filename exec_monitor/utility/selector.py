"""The executor's side of plan switching: which plan starts, and when advice is followed."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.goals import Plan
from exec_monitor.utility.ground_plans import GroundPlans
from exec_monitor.utility.monitor import Advice, PlanUtility
from exec_monitor.utility.situation import NO_PLAN

ADVICE_TIMEOUT = 5.0  # Seconds to wait for the monitor's choice while no plan runs.


class PlansExhaustedError(Exception):
    """Every plan of a task has failed or cannot start."""


class PlanStart(NamedTuple):
    """A decision to start a plan. `utilities` is empty if the monitor had no part in it."""

    plan_index: int
    reason: str
    utilities: tuple[PlanUtility, ...]


class PlanSelector:
    """Decides which of a task's plans runs. It only decides: the caller runs the plans.

    It follows the monitor's advice. Without advice, it takes the plans in the order listed, and
    changes plan only when one fails. A plan that has failed is not run again.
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
        self._advice = advice if has_our_plans and advice.choice != self.running else None

    def select(self, facts: frozenset[Call], *, is_interruptible: bool) -> PlanStart | None:
        """Returns the plan to start now, or None to go on running or waiting.

        `is_interruptible` says whether the running step may be cancelled. Raises
        `PlansExhaustedError` if no plan is running and none can start.
        """
        advice = self._advice
        if advice and is_interruptible and advice.choice in self._open_plans(facts):
            self.stop()
            return self._start(advice.choice, advice.reason, advice.plans)
        if self.running != NO_PLAN:
            return None
        open_plans = self._open_plans(facts)
        if not open_plans:
            raise PlansExhaustedError(f"No plan can run. {self._why_exhausted()}")
        return None if self._waits_for_advice() else self._start(open_plans[0], "", ())

    def fail(self, cause: str) -> None:
        """Records that the running plan has failed, so that `select` starts another."""
        self._failure = self._plans[self.running].task, cause
        self.failed.add(self.running)
        self.stop()

    def stop(self) -> None:
        """Records that no plan is running. Earlier advice no longer applies."""
        self.running, self._advice, self._waiting_since = NO_PLAN, None, None

    def _open_plans(self, facts: frozenset[Call]) -> list[int]:
        """Lists the plans that have not failed, and whose preconditions hold.

        A plain task, which has no goal, is always open: its tree names the condition that fails.
        """
        return [
            index
            for index, plan in enumerate(self._plans)
            if index not in self.failed
            and (not plan.goal or self._ground_plans.starting(plan.task, facts, None))
        ]

    def _waits_for_advice(self) -> bool:
        if self._waiting_since is None:
            self._waiting_since = self._clock()
        return self._expects_advice() and self._clock() < self._waiting_since + ADVICE_TIMEOUT

    def _start(self, index: int, reason: str, utilities: tuple[PlanUtility, ...]) -> PlanStart:
        reason = reason or f"'{self._plans[index].task}' is the first listed plan that can run."
        if self._failure:
            reason = f"'{self._failure[0]}' failed, and {reason}"
        self.running, self._failure = index, None
        return PlanStart(index, reason, utilities)

    def _why_exhausted(self) -> str:
        if self._failure is None:
            return "Check the plans' preconditions against the facts."
        plan, cause = self._failure
        return f"'{plan}' failed. {cause}"
