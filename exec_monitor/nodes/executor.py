"""The node that runs a task as a behaviour tree."""

import math
import time
import traceback
from typing import Any, ClassVar

import py_trees
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.action import ExecuteTask
from exec_monitor.behaviours import World
from exec_monitor.behaviours.classifier_client import ClassifierClient
from exec_monitor.behaviours.fact_check import WorldStateClient
from exec_monitor.behaviours.run_action import CANCEL_TIMEOUT, SERVER_TIMEOUT
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.conditions import check_effect, parse_literals
from exec_monitor.domain.grounding import check_pddl_names
from exec_monitor.domain.reloading import DomainFileError, ReloadingDomain
from exec_monitor.execution.recovering_runner import ANSWERS, RecoveringRunner
from exec_monitor.execution.recovery_client import RecoveryClient
from exec_monitor.execution.run_recorder import RunRecorder
from exec_monitor.execution.status import OutlinePublisher, task_state
from exec_monitor.execution.switching_runner import SwitchingRunner
from exec_monitor.execution.task_runner import TaskResult, TaskRunner
from exec_monitor.experience.events import Switch, TaskRun
from exec_monitor.experience.rules import Rules
from exec_monitor.recovery.session import BUDGET, RecoverySession
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.action_client.orphan_goals import OrphanGoalCanceller
from exec_monitor.ros.conversions import read_message
from exec_monitor.ros.event_topics import EVENT_QOS, EVENT_TOPICS, event_message
from exec_monitor.ros.node import (
    DOMAIN_PARAMETER,
    RULES_PARAMETER,
    Health,
    MonitorNode,
    Parameter,
    check_size,
    end_goal,
    run,
)
from exec_monitor.utility import Advice
from exec_monitor.world_state.fact_store import LEAST_CONFIDENCE, MAX_FACTS_A_MESSAGE

TICK_SECONDS = 0.02
STATE_SECONDS = 0.1
# `ros2 launch` sends SIGTERM five seconds after SIGINT, and SIGKILL after five more.
SHUTDOWN_SECONDS = 3.0


class ExecutorNode(MonitorNode):
    """Runs one task at a time, and ends it only when the robot's goals have ended."""

    PARAMETERS: ClassVar = {
        "db": Parameter("", "The store that runs are predicted from. Empty for the logger's"),
        "domain": DOMAIN_PARAMETER,
        "rules": RULES_PARAMETER,
        "server_timeout": Parameter(
            SERVER_TIMEOUT,
            "Seconds to wait for a server, and for its reply to a goal",
            (0.1, 3600.0),
        ),
        "cancel_timeout": Parameter(
            CANCEL_TIMEOUT, "Seconds to wait for a cancelled goal to end", (0.1, 3600.0)
        ),
        "recovery_budget": Parameter(float(BUDGET), "Recoveries in one task", (0.0, 1000.0)),
        "help_timeout": Parameter(
            120.0, "Seconds to wait for a person's answer; 0 never asks", (0.0, 86_400.0)
        ),
    }

    def __init__(self) -> None:
        super().__init__("executor")
        self._domain = ReloadingDomain(self.settings["domain"])
        self._options = {name: self.settings[name] for name in ("server_timeout", "cancel_timeout")}
        self._options["rules"] = Rules(self.settings["rules"])
        self._world, self._has_initial_facts = World(), False
        self._commander = GoalManager.of(self)
        self._orphans = OrphanGoalCanceller(self)
        ClassifierClient.of(self)
        self._tree = _tree_on(self)
        self._active: tuple[TaskRunner, Any, Future] | None = None
        self._ending: tuple[TaskResult, float] | None = None
        self._last_state: tuple[object, float] = (None, 0.0)
        self._events_sent = 0
        self._stop_by = math.inf
        self._state = self.create_publisher(msg.TaskState, "exec_monitor/task_state", 10)
        self._outline = OutlinePublisher(self)
        self._events = {
            kind: self.create_publisher(getattr(msg, kind.__name__), topic, EVENT_QOS)
            for kind, topic in EVENT_TOPICS.items()
        }
        self._recorder = RunRecorder(self, self._events[TaskRun])
        self._world_link = WorldStateClient.of(self)
        self._recovery = RecoveryClient(self, self.settings["server_timeout"])
        self.serve(
            srv.Answer, "exec_monitor/answer", self._answer, {DomainError: "INVALID_REQUEST"}
        )
        self.create_subscription(msg.Facts, "exec_monitor/facts", self._on_facts, 100)
        self.create_subscription(
            msg.PlanUtilities, "exec_monitor/plan_utilities", self._on_advice, 1
        )
        self._server = ActionServer(
            self,
            ExecuteTask,
            "exec_monitor/execute_task",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )
        self._timer = self.every(TICK_SECONDS, self._tick)
        self._timer.cancel()

    def health(self) -> Health:
        health = Health({"plan": self._active[0].last_plan if self._active else ""})
        health.values["has_plan_monitor"] = self._has_monitor()
        health.values["has_world_state"] = self._world_link.is_ready
        health.values["domain"] = self._domain.path or ""
        health.values["has_recovery"] = self._recovery.is_ready
        health.warnings = [
            f"A cancelled goal of {s} has not ended." for s in self._commander.halting()
        ]
        if self._active and (reason := self._active[0].waiting_for):
            health.warnings.append(f"The task has not begun: {reason}.")
        try:
            self._current_domain()
        except DomainFileError as error:
            health.errors.append(str(error))
        return health

    def stop(self) -> None:
        """Cancels the robot's goal, and tells the task's client."""
        self._stop_by = time.monotonic() + SHUTDOWN_SECONDS
        while self._active and time.monotonic() < self._stop_by + 1:
            self.executor.spin_once(timeout_sec=0.05)
        for _ in range(10):  # For the result to go out.
            self.executor.spin_once(timeout_sec=0.01)
        self._commander.shutdown()
        self._server.destroy()

    @property
    def _is_stopping(self) -> bool:
        return self._stop_by < math.inf

    def _has_monitor(self) -> bool:
        return bool(self.count_publishers("exec_monitor/plan_utilities"))

    def _current_domain(self) -> Domain:
        domain = self._domain.current()
        if not self._has_initial_facts:
            self._world.assume(domain.initial, since=0)
            self._has_initial_facts = True
        return domain

    async def _execute(self, handle: Any) -> Any:
        result = ExecuteTask.Result()
        try:
            begun = self._begin(handle)
        except Exception as error:
            begun = self._ending_for(error)
        if isinstance(begun, TaskRunner):
            done = Future(executor=self.executor)
            self._active, self._ending, self._events_sent = (begun, handle, done), None, 0
            self._timer.reset()
            ending = await done
            result.plan = begun.last_plan
            result.switches, result.recoveries = begun.switches, begun.recoveries
            result.duration = begun.stopwatch.read()
            self._recorder.end(begun, ending, result.duration)
        else:
            ending = begun
        result.in_time = ending.in_time
        return end_goal(handle, result, ending.code, ending.message)

    def _begin(self, handle: Any) -> TaskRunner | TaskResult:
        check_size(request := handle.request)
        task, sentence = request.task.strip(), request.sentence.strip()
        if self._active or self._is_stopping:
            return TaskResult("BUSY", "The executor is running another task. Cancel it, or wait.")
        if bool(task) + bool(request.goals) + bool(sentence) != 1:
            return TaskResult("INVALID_REQUEST", "Give either a task or goals, or else a sentence.")
        recovers = bool(sentence or (task and request.recover))
        if not request.deadline >= 0 or ((request.deadline or request.recover) and not recovers):
            problem = "A deadline is seconds from 0, for a sentence or for a task with 'recover'."
            return TaskResult(
                "INVALID_REQUEST", f"{problem} Goals have deadlines and plans of their own."
            )
        stated = check_effect(parse_literals(request.state))
        place = self._current_domain(), self._world, self, self._tree
        check_pddl_names((fact for fact, _ in stated), place[0])
        job: TaskRunner
        if recovers:
            budget, patience = int(self.settings["recovery_budget"]), self.settings["help_timeout"]
            pursuit = RecoverySession(sentence=sentence, budget=budget, deadline=request.deadline)
            ask = self._recovery.ask
            job = RecoveringRunner(
                task, pursuit, *place, ask=ask, help_timeout=patience, **self._options
            )
        else:
            job = SwitchingRunner(
                task, request.goals, *place, has_monitor=self._has_monitor, **self._options
            )
        self._world.observe(stated)
        self._world_link.tell(stated)
        return job

    def _answer(self, request: Any) -> Any:
        errand = self._active[0] if self._active and not self._ending else None
        if not (isinstance(errand, RecoveringRunner) and errand.help) or request.id not in (
            "",
            errand.help.id,
        ):
            raise DomainError("No such request for help is open.")
        if request.answer not in ANSWERS:
            raise DomainError(f"{request.answer!r} is no answer. Use one of: {', '.join(ANSWERS)}.")
        stated = check_effect(parse_literals(request.facts))
        self._world.observe(stated)
        self._world_link.tell(stated)
        if ending := errand.answer(request.answer):
            self._end(errand, ending)
        return srv.Answer.Response()

    def _end(self, job: TaskRunner, ending: TaskResult) -> None:
        job.halt()
        self._ending = ending, time.monotonic() + self.settings["cancel_timeout"]

    def _ending_for(self, error: Exception) -> TaskResult:
        if isinstance(error, DomainError):
            is_file = isinstance(error, DomainFileError)
            return TaskResult("INVALID_DOMAIN" if is_file else "INVALID_REQUEST", str(error))
        self.get_logger().error(traceback.format_exc())
        return TaskResult("INTERNAL_ERROR", f"Internal error: {error!r}")

    def _tick(self) -> None:
        if not self._active:
            return
        job, handle, done = self._active
        if self._ending is None and (ending := self._advance(job, handle)):
            self._end(job, ending)
        for event in job.events[self._events_sent :]:
            if isinstance(event, Switch):
                self.get_logger().info(f"Changed plan: {event.reason}")
            self._events[type(event)].publish(event_message(event))
        self._events_sent = len(job.events)
        self._recovery.show_help(
            job if isinstance(job, RecoveringRunner) and not self._ending else None
        )
        if self._ending is None:
            self._publish_state(job, handle)
            return
        ending, deadline = self._ending
        if halting := self._commander.halting():
            if time.monotonic() < min(deadline, self._stop_by):
                return
            ending = TaskResult(
                "STILL_MOVING",
                f"A cancelled goal of {halting[0]} is still running. {ending.message}",
            )
        self._active = None
        self._timer.cancel()
        self._state.publish(msg.TaskState(task_id=job.id, plan_index=-1))
        done.set_result(ending)

    def _advance(self, job: TaskRunner, handle: Any) -> TaskResult | None:
        if handle.is_cancel_requested or self._is_stopping:
            who = "The executor was shut down." if self._is_stopping else "The task was cancelled."
            return TaskResult("CANCELLED", who)
        self._world.expire(self.now)
        try:
            facts, tree, ending = self._world.facts, job.plan_tree, job.tick()
            self._recorder.follow(job, facts)
            self._outline.show(job.id, job.plan_tree or tree, is_final=bool(ending))
            return ending
        except Exception as error:
            return self._ending_for(error)

    def _publish_state(self, job: TaskRunner, handle: Any) -> None:
        news, now = (job.id, job.revision, job.place()), time.monotonic()
        if news != self._last_state[0] or now >= self._last_state[1] + STATE_SECONDS:
            self._last_state = news, now
            state = task_state(job, self._world)
            self._state.publish(state)
            handle.publish_feedback(ExecuteTask.Feedback(state=state))

    def _on_advice(self, message: Any) -> None:
        mission = self._active[0] if self._active and not self._ending else None
        asked = message.task_id, message.revision
        if isinstance(mission, SwitchingRunner) and asked == (mission.id, mission.revision):
            mission.is_advised = not message.advise_only
            if mission.is_advised:
                mission.obey(read_message(Advice, message))

    def _on_facts(self, message: Any) -> None:
        if message.is_assumed or not message.confidence >= LEAST_CONFIDENCE:
            return
        until = self.now + message.lifetime if message.lifetime > 0 else None
        for text in message.facts[:MAX_FACTS_A_MESSAGE]:
            try:
                self._world.report(text, until=until)
            except DomainError as error:
                self.get_logger().warning(f"A fact was ignored: {error}", throttle_duration_sec=5)


def _tree_on(node: MonitorNode) -> py_trees.trees.BehaviourTree:
    """A `py_trees_ros` tree where that is installed, so that its viewers work."""
    root = py_trees.composites.Sequence("task", memory=True)
    try:
        from py_trees_ros.trees import BehaviourTree
    except ImportError:
        return py_trees.trees.BehaviourTree(root)
    tree: py_trees.trees.BehaviourTree = BehaviourTree(root)
    tree.setup(node=node)
    return tree


def main() -> None:
    """Runs the node."""
    run(ExecutorNode)


if __name__ == "__main__":
    main()
