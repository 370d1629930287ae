"""The node that gives the time left for every running goal, and the utility of every plan."""

import time
from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar

import exec_monitor.msg as msg
from exec_monitor.assessment import Assessor
from exec_monitor.assessment.reloading import ReloadingAssessor
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.plans import plans_for
from exec_monitor.experience import StoreError
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.rules import Rules
from exec_monitor.models.distribution import QUANTILES
from exec_monitor.models.traits import argument_values
from exec_monitor.ros.action_observer.annotations import GoalContexts, Verdicts
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
from exec_monitor.ros.conversions import fill_message
from exec_monitor.ros.cpu_budget import CpuBudget
from exec_monitor.ros.node import (
    DB_PARAMETER,
    DOMAIN_PARAMETER,
    RULES_PARAMETER,
    Health,
    MonitorNode,
    Parameter,
    run,
)
from exec_monitor.utility import (
    ChiSquareModel,
    LearnedModel,
    PlanMonitor,
    RunningPlan,
    TaskSituation,
)
from exec_monitor.utility.monitor import HOLD, MARGIN
from exec_monitor.utility.progress import Estimate, ProgressEstimator

_MODELS: dict[str, Any] = {"learned": LearnedModel, "chi_square": ChiSquareModel}
_STALE_SECONDS = 1.0
_REFRESH_SECONDS = 15.0


class PlanMonitorNode(MonitorNode):
    """It only advises: the executor does the switching."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "domain": DOMAIN_PARAMETER,
        "rules": RULES_PARAMETER,
        "rate": Parameter(10.0, "Ticks a second", (0.1, 100.0)),
        "model": Parameter("learned", "The model of plans' durations", tuple(_MODELS)),
        "advise_only": Parameter(False, "Publish the choice, and let the executor ignore it"),
        "switch_margin": Parameter(
            MARGIN, "The lead that another plan needs, as a share of its value", (0.0, 1.0)
        ),
        "switch_hold": Parameter(HOLD, "Seconds for which it must keep that lead", (0.0, 3600.0)),
    }

    def __init__(self) -> None:
        super().__init__("plan_monitor")
        self._sources = ReloadingAssessor(self.store_path, self.settings["domain"])
        self._graph = GraphObserver(self, Rules(self.settings["rules"]), "", request_results=False)
        self._contexts = GoalContexts(self)
        self._verdicts = Verdicts(self)
        self._estimator: ProgressEstimator | None = None
        self._monitor: tuple[str, PlanMonitor] | None = None
        self._task: tuple[Any, float] | None = None
        self._allowance, self._refresh_by = CpuBudget(), 0.0
        self._problem = ""
        self._overdue: list[str] = []
        self._progress = self.create_publisher(msg.Progress, "exec_monitor/progress", 10)
        self._utilities = self.create_publisher(
            msg.PlanUtilities, "exec_monitor/plan_utilities", 10
        )
        self.create_subscription(msg.TaskState, "exec_monitor/task_state", self._keep_task, 1)
        self.every(1 / self.settings["rate"], self._tick)

    def health(self) -> Health:
        warnings = [f"A goal of {action} is overdue." for action in self._overdue]
        return Health(
            {"store": self.store_path}, warnings, [self._problem] if self._problem else []
        )

    def stop(self) -> None:
        self._sources.close()

    def _keep_task(self, state: Any) -> None:
        self._task = (state, time.monotonic()) if state.goals else None

    def _tick(self) -> None:
        for _, ended in self._graph.poll():
            self._contexts.by_goal.pop(ended.id, None)
        self._contexts.poll()
        self._verdicts.poll()
        running = list(self._graph.running())
        estimates: dict[Hashable, Estimate | None] = {}
        try:
            with self._allowance.spending():
                estimator = self._follow(self._sources.assessor())
                estimates = {entry[1].id: self._estimate(estimator, *entry) for entry in running}
            estimator.keep_only(set(estimates))
            self._problem = ""
        except (DomainError, StoreError) as error:
            self._problem = str(error)
        try:
            if self._task and time.monotonic() < self._task[1] + _STALE_SECONDS:
                self._advise(self._task[0], estimates)
        except (DomainError, StoreError) as error:
            self._problem = str(error)
        goals = [self._goal_progress(*entry, estimates.get(entry[1].id)) for entry in running]
        self._overdue = sorted({goal.action for goal in goals if goal.is_overdue})
        self._progress.publish(msg.Progress(stamp=self.get_clock().now().to_msg(), goals=goals))

    def _follow(self, assessor: Assessor) -> ProgressEstimator:
        if self._estimator is None or self._estimator.assessor is not assessor:
            self._estimator, self._refresh_by = ProgressEstimator(assessor), 0.0
        # New attempts outdate the estimates, which are dear to make again.
        if self._allowance.has_some or time.monotonic() > self._refresh_by:
            assessor.refresh()
            self._refresh_by = time.monotonic() + _REFRESH_SECONDS
        return self._estimator

    def _told(self, log: GoalLog, goal: ObservedGoal) -> tuple[str, GoalContext]:
        told = self._contexts.by_goal.get(goal.id) or GoalContext()
        return told.action or log.name.logged, told

    def _estimate(
        self, estimator: ProgressEstimator, log: GoalLog, goal: ObservedGoal, elapsed: float
    ) -> Estimate | None:
        name, told = self._told(log, goal)
        action = estimator.assessor.domain.actions.get(name)
        values = argument_values(told.arguments, action)
        feedback = partial(goal.feedback.latest, log.decode_feedback)
        estimate = estimator.estimate(
            goal.id, Call(name, tuple(values.values())), elapsed, time.time(), feedback
        )
        estimate = estimate and estimate.judged(self._verdicts.failure_probability(goal.id))
        if estimate and action and told.outcome_follows:  # Other clients keep no such timeout.
            left = estimate.time_left.with_timeout(action.binding.timeout, elapsed)
            return estimate._replace(time_left=left)
        return estimate

    def _goal_progress(
        self, log: GoalLog, goal: ObservedGoal, elapsed: float, estimate: Estimate | None
    ) -> Any:
        progress = msg.GoalProgress(action=self._told(log, goal)[0], elapsed=elapsed)
        progress.goal_id.uuid = list(goal.id)
        if estimate:
            left, progress.feedback_field, progress.is_judged = estimate
            progress.is_estimated, progress.is_overdue = True, left.is_overdue
            progress.success_probability = left.chance
            progress.time_left.mean = left.if_success.mean
            for share, seconds in zip(QUANTILES, left.if_success.quantiles().tolist(), strict=True):
                setattr(progress.time_left, f"q{round(100 * share):02}", seconds)
        return progress

    def _advise(self, state: Any, estimates: dict[Hashable, Estimate | None]) -> None:
        """A task keeps the domain that it began with, as it does in the executor."""
        if self._monitor is None or self._monitor[0] != state.task_id:
            assessor, settings = self._sources.assessor(), self.settings
            plans = plans_for(state.goals, assessor.domain)
            running_plan = [plan.task for plan in plans[state.plan_index :][:1]]
            if state.plan and running_plan != [state.plan]:
                raise DomainError(f"The executor's plan '{state.plan}' is not in our domain file.")
            model = _MODELS[settings["model"]](assessor)
            monitor = PlanMonitor(
                plans, model, margin=settings["switch_margin"], hold=settings["switch_hold"]
            )
            self._monitor = state.task_id, monitor
        running = None
        if state.plan_index >= 0:
            estimate = estimates.get(bytes(state.goal_id.uuid))
            running = RunningPlan(
                state.plan_index,
                tuple(state.entry),
                state.step_elapsed,
                estimate.time_left if estimate and (estimate.field or estimate.is_judged) else None,
            )
        situation = TaskSituation(
            facts=frozenset(map(parse_call, state.facts)),
            elapsed=state.elapsed,
            running=running,
            excluded=frozenset(state.failed_plans),
        )
        message = msg.PlanUtilities(
            stamp=self.get_clock().now().to_msg(),
            task_id=state.task_id,
            revision=state.revision,
            advise_only=self.settings["advise_only"],
        )
        self._utilities.publish(fill_message(message, self._monitor[1].tick(situation)))


def main() -> None:
    """Runs the node."""
    run(PlanMonitorNode)


if __name__ == "__main__":
    main()
