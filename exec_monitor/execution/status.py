"""Publishes what the executor is doing: its state, its tree, its events and its calls for help."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import islice
from typing import Any, NamedTuple

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from rclpy.node import Node

import exec_monitor.msg as msg
from exec_monitor.behaviours.act_step import ActStep
from exec_monitor.behaviours.steps import bookmarks_in
from exec_monitor.behaviours.timed_steps import RunningStep, WaitStep, running_steps
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.execution.recovering_runner import HelpRequest, RecoveringRunner
from exec_monitor.execution.switching_runner import SwitchingRunner
from exec_monitor.execution.task_runner import TaskRunner
from exec_monitor.experience.events import Event, Switch
from exec_monitor.ros.event_topics import EVENT_QOS, EVENT_TOPICS, event_message
from exec_monitor.ros.node import LATCHED
from exec_monitor.utility.situation import FailedStep
from exec_monitor.world_state.world import World

MAX_ROWS = 300
_STATE_PERIOD, _OUTLINE_PERIOD = 0.1, 0.2
_AROUND = 15  # Children shown to each side of the current one.
_STATUSES = {Status.RUNNING: "running", Status.SUCCESS: "succeeded", Status.FAILURE: "failed"}


class _Row(NamedTuple):
    """The fields of `OutlineRow.msg`."""

    depth: int
    name: str
    status: str
    message: str


class StatusPublisher:
    """The executor's publishers. Each method may be called on every tick, and sends what is new."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._state = node.create_publisher(msg.TaskState, "exec_monitor/task_state", 10)
        self._outline = node.create_publisher(msg.TaskOutline, "exec_monitor/task_outline", LATCHED)
        self._help = node.create_publisher(msg.HelpRequest, "exec_monitor/help", LATCHED)
        self._events = {
            kind: node.create_publisher(getattr(msg, kind.__name__), topic, EVENT_QOS)
            for kind, topic in EVENT_TOPICS.items()
        }
        self._last_state: object = None
        self._last_outline: tuple[str, list[_Row]] = "", []
        self._last_help: HelpRequest | None = None
        self._state_due = self._outline_due = 0.0
        self._events_sent = self._steps_sent = 0

    def publish_state(
        self, runner: TaskRunner, world: World, send_feedback: Callable[[Any], None]
    ) -> None:
        """Publishes a `TaskState` when a step changes, and otherwise ten times a second."""
        running = list(running_steps(runner.plan_tree)) if runner.plan_tree else []
        steps = [step for step, _ in running], runner.steps_ended
        state, now = (runner.id, runner.revision, runner.position(), steps), time.monotonic()
        if state != self._last_state or now >= self._state_due:
            self._last_state, self._state_due = state, now + _STATE_PERIOD
            message = _state_message(runner, world, running)
            ended = islice(reversed(runner.steps), runner.steps_ended - self._steps_sent)
            message.ended_steps = [msg.StepRun(**asdict(step)) for step in ended][::-1]
            self._steps_sent = runner.steps_ended
            self._state.publish(message)
            send_feedback(message)

    def publish_idle(self, runner: TaskRunner) -> None:
        """Publishes that the runner's task is over."""
        self._events_sent = self._steps_sent = 0
        self._state.publish(msg.TaskState(task_id=runner.id, plan_index=-1))

    def publish_outline(self, task_id: str, plan: Behaviour | None, *, is_final: bool) -> None:
        """Publishes the plan's tree as rows. A halted plan's last rows stay."""
        is_due = is_final or time.monotonic() >= self._outline_due
        if not (plan and is_due) or plan.status == Status.INVALID:
            return
        self._outline_due = time.monotonic() + _OUTLINE_PERIOD
        rows = list(islice(_rows(plan, 0), MAX_ROWS))
        if (task_id, rows) != self._last_outline:
            self._last_outline = task_id, rows
            messages = [msg.OutlineRow(**row._asdict()) for row in rows]
            self._outline.publish(msg.TaskOutline(task_id=task_id, rows=messages))

    def publish_events(self, runner: TaskRunner) -> None:
        """Publishes the runner's new switches, recoveries and goal runs."""
        for event in runner.events[self._events_sent :]:
            if isinstance(event, Switch):
                self._node.get_logger().info(f"Changed plan: {event.reason}")
            self.publish_event(event)
        self._events_sent = len(runner.events)

    def publish_event(self, event: Event) -> None:
        """Publishes one event on its topic."""
        self._events[type(event)].publish(event_message(event))

    def publish_help(self, runner: RecoveringRunner | None) -> None:
        """Publishes the runner's request for help, or that there is none."""
        request = runner.help if runner else None
        if request == self._last_help:
            return
        self._last_help, message = request, msg.HelpRequest()
        if runner and request:
            message.id, message.step, message.question, until = request
            message.task_id, message.seconds = runner.id, until - time.monotonic()
            service = self._node.resolve_service_name("exec_monitor/answer")
            self._node.get_logger().warning(f"Help is needed. {request.question} Call {service}.")
        self._help.publish(message)


def _rows(at: Behaviour, depth: int) -> Iterator[_Row]:
    """The rows of a tree. A branch is opened while it runs, or where it failed."""
    status = _STATUSES.get(at.status, "waiting")
    message = at.feedback_message if at.feedback_message != status != "waiting" else ""
    shown = at
    while len(shown.children) == 1 and shown.children[0].name in (at.name, "steps"):
        shown = shown.children[0]
    yield _Row(depth, at.name[:200], status, message[:200])
    if not depth or at.status in (Status.RUNNING, Status.FAILURE):
        first = max(getattr(shown, "index", 0) - _AROUND, 0)
        for child in shown.children[first : first + 2 * _AROUND]:
            yield from _rows(child, depth + 1)


def _state_message(runner: TaskRunner, world: World, running: list[RunningStep]) -> Any:
    root = runner.plan_tree.decorated if runner.plan_tree else None
    marks = list(bookmarks_in(root)) if root and root.status == Status.RUNNING else []
    entry, _, is_interruptible = runner.position()
    state = msg.TaskState(
        task_id=runner.id,
        revision=runner.revision,
        goals=runner.goals,
        elapsed=runner.stopwatch.read(),
        facts=sorted(map(str, world.facts)),
        goal=runner.goal,
        plan=runner.last_plan if runner.running >= 0 else "",
        plan_index=runner.running,
        entry=entry,
        is_interruptible=is_interruptible,
        waiting_for=runner.waiting_for,
        step_failure=runner.steps[-1].reason if runner.steps else "",
        running_steps=[_step_message(*each) for each in running],
        bookmarks=[_bookmark_message(each) for each in marks],
    )
    if isinstance(runner, SwitchingRunner):
        selector = runner.selector
        state.failed_plans = sorted(selector.failed)
        state.failed_steps = [_failed_step_message(each) for each in selector.failed_steps]
        state.place, state.leg = selector.place, str(selector.leg or "")
        state.needs_retreat = selector.needs_retreat
    # Between two rounds of a loop the entry leads to no step, though another branch runs one.
    if running and any(each.path == entry for each in marks):
        first = state.running_steps[0]
        state.step, state.position = first.step, first.position
        state.step_elapsed, state.goal_id = first.elapsed, first.goal_id
    return state


def _step_message(step: ActStep | WaitStep, time_limit: float | None) -> Any:
    message = msg.RunningStep(position=step.site.number, step=step.name, elapsed=step.elapsed)
    message.goal_id.uuid, message.time_limit = list(step.goal_id or bytes(16)), time_limit or 0.0
    return message


def _failed_step_message(step: FailedStep) -> Any:
    return msg.FailedStep(**(step._asdict() | {"leg": str(step.leg or "")}))


def _bookmark_message(mark: Bookmark) -> Any:
    outcomes = {None: "", True: msg.Bookmark.SUCCEEDED, False: msg.Bookmark.FAILED}
    return msg.Bookmark(
        path=mark.path,
        child=-1 if mark.child is None else mark.child,
        runs=mark.runs,
        seconds=mark.seconds,
        outcome=outcomes[mark.succeeded],
    )
