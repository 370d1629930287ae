"""The node that publishes the time left for every running goal, and the utility of every plan."""

import time
from functools import partial
from typing import Any, ClassVar

import exec_monitor.msg as msg
from exec_monitor.assessment.reloading import ReloadingAssessor
from exec_monitor.domain import DomainError
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.experience import StoreError
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal, feedback_numbers
from exec_monitor.experience.rules import Rules
from exec_monitor.models.activation import DEFAULT_HOLDOUT_SHARE
from exec_monitor.models.distribution import QUANTILES
from exec_monitor.models.in_flight.giving_up import GiveUpRecord
from exec_monitor.models.in_flight.past_goal import Feedback
from exec_monitor.ros.action_observer.annotations import GoalContexts, Verdicts
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
from exec_monitor.ros.conversions import fill_message
from exec_monitor.ros.cpu_budget import CpuBudget
from exec_monitor.ros.doomed_goals import DoomedGoal, DoomedGoals
from exec_monitor.ros.node import (
    DB_PARAMETER,
    DOMAIN_PARAMETER,
    RULES_PARAMETER,
    Health,
    MonitorNode,
    Parameter,
    run,
)
from exec_monitor.utility import RunningPlan, TaskSituation
from exec_monitor.utility.giving_up import GiveUpAdvice, GiveUpAdviser
from exec_monitor.utility.monitor import DEFAULT_HOLD, DEFAULT_MARGIN
from exec_monitor.utility.progress import GoalNews, ProgressEstimate
from exec_monitor.utility.service import PLAN_MODELS, ExecutorTask, PlanMonitorService, RunningGoal
from exec_monitor.utility.situation import FailedStep

_STALE_SECONDS = 1.0  # The executor's task gets no more advice after this much silence.
_STUDY_SECONDS = 0.02  # Of one tick, for learning when to give up.


class PlanMonitorNode(MonitorNode):
    """Connects `PlanMonitorService` to ROS. The executor does the switching."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "domain": DOMAIN_PARAMETER,
        "rules": RULES_PARAMETER,
        "rate": Parameter(10.0, "How many times a second the estimates are updated", (0.1, 100.0)),
        "model": Parameter(
            "learned",
            "How plans are predicted: `learned`, or the paper's `chi_square`",
            tuple(PLAN_MODELS),
        ),
        "look_ahead": Parameter(
            True, "Value each choice by the best later ones. Retries, joins and routes need this"
        ),
        "advise_only": Parameter(
            False, "Publish the advice, but never cause a switch or give a goal up"
        ),
        "switch_margin": Parameter(
            DEFAULT_MARGIN,
            "The lead in utility that a switch needs, as a share of the goal's value",
            (0.0, 1.0),
        ),
        "switch_hold": Parameter(
            DEFAULT_HOLD, "Seconds for which the other plan must keep that lead", (0.0, 3600.0)
        ),
        "cancel_doomed": Parameter(
            "",
            "The actions, with commas between, whose doomed goals of other clients are cancelled",
        ),
        "spared_share": Parameter(
            DEFAULT_HOLDOUT_SHARE,
            "The share of doomed goals that are left to run, as a check",
            (0.01, 1.0),
        ),
    }

    def __init__(self) -> None:
        super().__init__("plan_monitor")
        self._assessor = ReloadingAssessor(self.store_path, self.settings["domain"])
        self._service = PlanMonitorService(
            self._assessor.assessor,
            model=self.settings["model"],
            margin=self.settings["switch_margin"],
            hold=self.settings["switch_hold"],
            look_ahead=self.settings["look_ahead"],
        )
        self._graph = GraphObserver(self, Rules(self.settings["rules"]), "", request_results=False)
        self._contexts = GoalContexts(self)
        self._verdicts = Verdicts(self)
        self._cpu_budget, self._study_budget = CpuBudget(), CpuBudget()
        self._adviser: GiveUpAdviser | None = None
        names = (name.strip() for name in self.settings["cancel_doomed"].split(","))
        self._doomed = DoomedGoals(self, set(filter(None, names)))
        self._used_actions: set[str] = set()  # A client may log its goals under names of its own.
        self._task_state: Any = None
        self._task_state_time = 0.0
        self._error = ""
        self._overdue_actions: list[str] = []
        self._progress = self.create_publisher(msg.Progress, "exec_monitor/progress", 10)
        self._utilities = self.create_publisher(
            msg.PlanUtilities, "exec_monitor/plan_utilities", 10
        )
        self.create_subscription(msg.TaskState, "exec_monitor/task_state", self._on_task_state, 1)
        self.every(1 / self.settings["rate"], self._tick)

    def health(self) -> Health:
        """Warns of overdue goals, and reports a store or domain file that cannot be used."""
        warnings = [f"A goal of {action} is overdue." for action in self._overdue_actions]
        warnings += self._doomed.warnings()
        if unknown := sorted(self._doomed.actions - self._graph.actions):
            known = ", ".join(sorted(self._graph.actions)) or "none yet"
            warnings.append(
                f"cancel_doomed names {unknown[0]}, which has no server. The actions are: {known}."
            )
        values = {"store": self.store_path, "goals_cancelled": self._doomed.cancelled}
        return Health(values, warnings, [self._error] if self._error else [])

    def stop(self) -> None:
        """Closes the store."""
        self._assessor.close()

    def _on_task_state(self, state: Any) -> None:
        self._task_state, self._task_state_time = state, time.monotonic()

    def _tick(self) -> None:
        goals = self._poll_goals()
        estimates: dict[bytes, ProgressEstimate] = {}
        advice: dict[bytes, GiveUpAdvice] = {}
        records: list[GiveUpRecord] = []
        try:
            with self._cpu_budget.spending():
                estimates = self._service.estimate(
                    goals, has_spare_cpu=self._cpu_budget.has_time_left
                )
            adviser = self._studied_adviser(goals)
            advice, records = adviser.advise(goals), adviser.records()
            self._error = ""
        except (DomainError, StoreError) as error:
            self._error = str(error)
        state = self._task_state
        if state and state.goals and time.monotonic() < self._task_state_time + _STALE_SECONDS:
            self._publish_advice(state, estimates.get(bytes(state.goal_id.uuid)))
        progress = [
            _progress_message(goal, estimates.get(goal.id), advice.get(goal.id)) for goal in goals
        ]
        self._overdue_actions = sorted({goal.action for goal in progress if goal.is_overdue})
        message = msg.Progress(stamp=self.get_clock().now().to_msg(), goals=progress)
        message.give_up_records = [
            fill_message(msg.GiveUpRecord(summary=record.summary), record) for record in records
        ]
        self._progress.publish(message)
        if not self.settings["advise_only"]:
            self._give_up(goals, advice)

    def _studied_adviser(self, goals: list[RunningGoal]) -> GiveUpAdviser:
        """Returns the adviser, after it has learned for a moment. The urgent actions come first."""
        estimator = self._service.estimator
        assert estimator
        if self._adviser is None or self._adviser.estimator is not estimator:
            self._adviser = GiveUpAdviser(estimator, self.settings["spared_share"])
        if self._study_budget.has_time_left:
            self._used_actions |= {goal.action for goal in goals}
            actions = [
                *sorted(self._doomed.actions),
                *sorted(self._used_actions | self._graph.actions),
            ]
            with self._study_budget.spending():
                self._adviser.study(actions, _STUDY_SECONDS)
        return self._adviser

    def _give_up(self, goals: list[RunningGoal], advice: dict[bytes, GiveUpAdvice]) -> None:
        by_id, doomed = {goal.id: goal for goal in goals}, []
        for log, observed, _ in self._graph.running():
            goal, advised, server = by_id[observed.id], advice.get(observed.id), log.name.full
            self._doomed.connect(goal.action, server)
            # Two judges would spoil each other's checks, and the classifier knows more.
            is_taken = observed.is_cancelling or self._verdicts.has_classifier(goal.id)
            if advised and advised.may_act and not is_taken:
                is_ours = goal.context.outcome_follows
                doomed.append(
                    DoomedGoal(goal.id, goal.action, server, goal.elapsed, advised.reason, is_ours)
                )
        self._doomed.act(doomed, by_id)

    def _poll_goals(self) -> list[RunningGoal]:
        for _, ended in self._graph.poll():
            self._contexts.by_goal.pop(ended.id, None)
        self._contexts.poll()
        self._verdicts.poll()
        return [self._running_goal(*entry) for entry in self._graph.running()]

    def _running_goal(self, log: GoalLog, goal: ObservedGoal, elapsed: float) -> RunningGoal:
        context = self._contexts.by_goal.get(goal.id) or GoalContext()
        steps = self._task_state.running_steps if self._task_state else ()
        return RunningGoal(
            id=goal.id,
            action=context.action or log.name.logged,
            context=context,
            elapsed=elapsed,
            news=GoalNews(
                partial(_latest_feedback, log, goal),
                log.features(goal),
                goal.start,
                partial(_feedback_after, log, goal),
                goal.max_lag is not None and not goal.is_queued,
            ),
            failure_probability=self._verdicts.failure_probability(goal.id),
            time_limit=next(
                (x.time_limit for x in steps if bytes(x.goal_id.uuid) == goal.id), None
            ),
        )

    def _publish_advice(self, state: Any, step_estimate: ProgressEstimate | None) -> None:
        try:
            advice = self._service.advise(_executor_task(state), step_estimate)
        except (DomainError, StoreError) as error:
            self._error = str(error)
            return
        message = msg.PlanUtilities(
            stamp=self.get_clock().now().to_msg(),
            task_id=state.task_id,
            revision=state.revision,
            advise_only=self.settings["advise_only"],
        )
        self._utilities.publish(fill_message(message, advice))


def _latest_feedback(log: GoalLog, goal: ObservedGoal) -> Feedback | None:
    if not (messages := goal.feedback.messages()):
        return None
    return Feedback(goal.seconds_at(messages[-1][0]), goal.feedback.latest(log.decode_feedback))


def _feedback_after(log: GoalLog, goal: ObservedGoal, seconds: float) -> list[Feedback]:
    timed = ((goal.seconds_at(at), message) for at, message in goal.feedback.messages())
    return [
        Feedback(elapsed, feedback_numbers(message, log.decode_feedback))
        for elapsed, message in timed
        if elapsed > seconds
    ]


def _executor_task(state: Any) -> ExecutorTask:
    """Converts a `TaskState` message."""
    bookmarks = tuple(map(_bookmark, state.bookmarks))
    running = RunningPlan(state.plan_index, tuple(state.entry), state.step_elapsed, None, bookmarks)
    situation = TaskSituation(
        facts=frozenset(map(parse_call, state.facts)),
        elapsed=state.elapsed,
        running=running if state.plan_index >= 0 else None,
        excluded=frozenset(state.failed_plans),
        failed_steps=tuple(
            FailedStep(x.plan_index, tuple(x.entry), _leg(x), x.place, x.elapsed)
            for x in state.failed_steps
        ),
        place=state.place,
        leg=_leg(state),
        needs_retreat=state.needs_retreat,
    )
    return ExecutorTask(state.task_id, state.goals, state.plan, situation)


def _leg(message: Any) -> Call | None:
    return parse_call(message.leg) if message.leg else None


def _bookmark(mark: Any) -> Bookmark:
    """Converts a `Bookmark` message."""
    succeeded = mark.outcome == mark.SUCCEEDED if mark.outcome else None
    child = mark.child if mark.child >= 0 else None
    return Bookmark(tuple(mark.path), child, mark.runs, mark.seconds, succeeded)


def _progress_message(
    goal: RunningGoal, estimate: ProgressEstimate | None, advice: GiveUpAdvice | None
) -> Any:
    """Builds a `GoalProgress` message."""
    message = msg.GoalProgress(action=goal.action, elapsed=goal.elapsed)
    message.goal_id.uuid = list(goal.id)
    if advice:
        message.give_up, message.advice = True, advice.reason
    if estimate:
        time_left = estimate.time_left
        message.feedback_field, message.is_judged = (
            estimate.feedback_field,
            estimate.uses_classifier,
        )
        message.is_estimated, message.is_overdue = True, time_left.is_overdue
        message.success_probability = time_left.chance
        message.time_left.mean = time_left.if_success.mean
        quantiles = time_left.if_success.quantiles().tolist()
        for share, seconds in zip(QUANTILES, quantiles, strict=True):
            setattr(message.time_left, f"q{round(100 * share):02}", seconds)
    return message


def main() -> None:
    """Runs the node."""
    run(PlanMonitorNode)


if __name__ == "__main__":
    main()
