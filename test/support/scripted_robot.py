"""Runs the executor's runners and trees on a simulated clock, with goals that end by a script.

The node is a real one. Only the monitor's own clients of servers and `world_state` are replaced.
"""

import math
import uuid
from dataclasses import dataclass, field
from types import SimpleNamespace

import py_trees
from rclpy.parameter import Parameter
from rclpy.time import Time

from exec_monitor.action import SimulatedSkill
from exec_monitor.behaviours import World
from exec_monitor.behaviours.classifier_client import ClassifierClient
from exec_monitor.behaviours.fact_check import WorldStateClient
from exec_monitor.behaviours.timed_steps import WaitStep, running_steps
from exec_monitor.domain.conditions import ANYTHING, Literal
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.experience.takeover import CompetingGoals
from exec_monitor.msg import Verdict
from exec_monitor.ros.action_client.goal_manager import GoalManager
from exec_monitor.ros.action_client.servers import Servers
from exec_monitor.ros.action_graph import name_of_type

TYPE = name_of_type(SimulatedSkill)
MAX_TICKS = 20_000
MISHAP_SECONDS = 0.5


@dataclass
class Habits:
    """What an action truly does. Each list has a chance for each of its groups of effects."""

    success: float
    seconds: float
    spread: float
    effects: list = field(default_factory=list)
    failure_effects: list = field(default_factory=list)
    rejection: float = 0.0
    server_death: float = 0.0
    sensor_changes: dict = field(default_factory=dict)
    is_foreseen: bool = False  # A classifier sees its failures coming.


class ScriptedGoal:
    """What the tree reads of a sent goal."""

    def __init__(self, connection, context, began):
        self.id, self.connection, self.context, self.began = (
            uuid.uuid4().bytes,
            connection,
            context,
            began,
        )
        self.state = self.result = self.failure = self.ended = None
        self.problem, self.sent_at = "", 0.0
        self.is_accepted, self.is_halted = True, False
        self.competitors = CompetingGoals(self.id, lambda _: True)
        self.events = []

    @property
    def has_result(self):
        return self.state is not None


class ScriptedRobot:
    """A robot that tells the `reported` facts. `attempts` are what the logger would store."""

    def __init__(self, node, domain, habits, readings, random, *, reported=(), has_camera=False):
        """`readings` has, for each sensor's fact, a value of its field for false and for true."""
        self.node, self.attempts, self.now = node, [], 1_700_000_000.0
        self._domain, self._habits, self._random = domain, habits, random
        self._readings, self._reported, self._has_camera = readings, reported, has_camera
        self._sensors = {sensor.fact: sensor for sensor in domain.sensors}
        self._rules, self._goals, self._seen = Rules(), {}, None
        node.set_parameters([Parameter("use_sim_time", value=True)])
        for kind, scripted in (
            (GoalManager, _GoalManager),
            (Servers, _Servers),
            (WorldStateClient, _WorldStateClient),
        ):
            setattr(node, f"_exec_monitor_{kind.__name__.lower()}", scripted(self))
        self._set_clock(self.now)

    def run(self, make_runner, shown):
        """One run from the domain's initial facts and these sensed ones: its runner and ending."""
        self.world, self.truth = World(), set(shown)
        self.world.assume(self._domain.initial, since=0)
        self._sense(self._sensors)
        root = py_trees.composites.Sequence("task", memory=True)
        runner = make_runner(self.world, self.node, py_trees.trees.BehaviourTree(root))
        for _ in range(MAX_TICKS):
            if ending := runner.tick():
                runner.halt()
                self._log()
                return runner, ending
            self._advance(runner.plan_tree)
        raise AssertionError("the run did not end")

    def pause(self, seconds):
        self._set_clock(self.now + seconds)

    def send(self, connection, request, context):
        running = [goal for goal in self._goals.values() if goal.state is None]
        assert connection.name not in (goal.connection.name for goal in running)
        name, random = context.action or connection.name.rpartition("/")[2], self._random
        action, habits = self._domain.actions[name], self._habits[name]
        sent = [
            context.arguments[p] for p in action.parameters if p not in action.binding.label_only
        ]
        assert request.arguments == [self._domain.values.get(word, word) for word in sent]
        goal = ScriptedGoal(connection, context, self.now)
        self._goals[goal.id] = goal
        if random.random() < habits.rejection:
            goal.is_accepted = False
            self.end(goal, GoalState.UNKNOWN, Failure.REJECTED)
            return goal
        shape = (1 + (habits.spread / habits.seconds) ** 2) ** 0.5
        seconds = habits.seconds / shape * random.lognormvariate(0, (2 * math.log(shape)) ** 0.5)
        works = random.random() < habits.success
        events = [(seconds, lambda: self._finish(goal, action, works))]
        for fact, chance in habits.sensor_changes.items():
            if random.random() < chance:
                events.append((MISHAP_SECONDS, lambda fact=fact: self._toggle(fact)))
        if random.random() < habits.server_death:
            events.append((0.6, lambda: self.end(goal, GoalState.UNKNOWN, Failure.SERVER_LOST)))
        if habits.is_foreseen and not works:
            events.append((0.7, self._doom))
        goal.events = sorted(events, key=lambda event: event[0])
        return goal

    def end(self, goal, state, failure=None):
        goal.state, goal.failure, goal.ended, goal.events = state, failure, self.now, []
        goal.result, goal.problem = SimulatedSkill.Result(), failure.value if failure else ""
        if goal.is_accepted and state is not GoalState.SUCCEEDED:
            self._apply(goal, has_worked=False)

    def publish_context(self, goal_id, context):
        self._goals[goal_id].context = context

    def shows(self, fact):
        """Whether a sensor or the camera can tell."""
        return fact in self._sensors or (self._has_camera and self._domain.sight.relation(fact))

    def _advance(self, tree):
        """Moves the clock to the next event, once a tick has changed nothing in the tree."""
        running = list(running_steps(tree)) if tree else []
        goals = [goal for goal in self._goals.values() if goal.events]
        waits = [step for step, _ in running if isinstance(step, WaitStep)]
        seen, self._seen = self._seen, (self.now, goals, waits)
        if seen != self._seen or not running or len(running) > len(goals) + len(waits):
            return
        timers = [limit - step.elapsed + 1e-3 for step, limit in running if limit is not None]
        timers += (wait.seconds - wait.elapsed + 1e-6 for wait in waits)
        due = self.now + min(timers, default=math.inf)
        goal = min(goals, key=lambda goal: goal.began + goal.events[0][0], default=None)
        if goal and goal.began + goal.events[0][0] < due:
            seconds, happen = goal.events.pop(0)
            self._set_clock(goal.began + seconds)
            happen()
        else:
            self._set_clock(due)

    def _finish(self, goal, action, works):
        self.end(goal, GoalState.SUCCEEDED if works else GoalState.ABORTED)
        if works and not self._apply(goal, has_worked=True):
            self._apply(goal, has_worked=False)

    def _apply(self, goal, *, has_worked):
        """Brings effects about. Returns whether all those that can be seen are there."""
        name = goal.context.action or goal.connection.name.rpartition("/")[2]
        action, habits, is_whole = self._domain.actions[name], self._habits[name], True
        groups = action.success if has_worked else action.failure
        chances = habits.effects if has_worked else habits.failure_effects
        for effect, chance in zip(groups, chances, strict=True):
            ways = effect.condition.bind(goal.context.arguments).disjuncts
            way, happens = self._random.choice(ways), self._random.random() < chance
            facts = {fact for each in ways for fact, _ in each if ANYTHING not in fact.arguments}
            for fact, holds in (literal for literal in way if self.shows(literal.fact)):
                (self.truth.add if holds == happens else self.truth.discard)(fact)
                is_whole &= happens
            report = {f: f in self.world.facts for f in facts if f.name in self._reported}
            report |= {fact: holds for fact, holds in way if happens and fact in report}
            self.world.observe(tuple(Literal(*entry) for entry in report.items()))
            self._sense(facts & self._sensors.keys())
        return is_whole

    def _toggle(self, fact):
        self.truth ^= {fact}
        self._sense([fact])

    def _sense(self, facts):
        for fact in facts:
            value = self._readings[fact][fact in self.truth]
            self.world.observe((Literal(fact, self._sensors[fact].shows(value)),))

    def _doom(self):
        for watch in list(ClassifierClient.of(self.node).watches.values()):
            watch.hear(Verdict(preempt=True, reason="It is doomed."))

    def _log(self):
        for goal in self._goals.values():
            began, name = (
                Moment.real(goal.began),
                ActionName(goal.connection.name, self.node.get_namespace()),
            )
            assert not goal.context.outcome_follows
            assert not goal.context.effects_follow
            attempt = goal.context.attempt_without_goal(goal.id, "", began)
            if goal.is_accepted:
                seen = ObservedGoal(
                    goal.id, round(goal.began * 1e9), began, began, state=goal.state
                )
                seen.end, seen.result = Moment.real(goal.ended), goal.result
                attempt = GoalLog(name, "", self._rules, TYPE).attempt(seen, goal.context)
            self.attempts.append(attempt)
        self._goals = {}

    def _set_clock(self, seconds):
        self.now = seconds
        self.node.get_clock().set_ros_time_override(Time(nanoseconds=round(seconds * 1e9)))


class _GoalManager:
    def __init__(self, robot):
        self.send, self.publish_context, self._robot = robot.send, robot.publish_context, robot

    def connect(self, server, action):
        assert action in ("", TYPE)
        return SimpleNamespace(name=server, action=SimulatedSkill, type_name=TYPE)

    def halt(self, goal):
        goal.is_halted = True
        self._robot.end(goal, GoalState.CANCELED)

    def halting(self):
        return []

    def poll(self):
        pass


class _Servers:
    def __init__(self, _robot):
        pass

    def problem(self, server, type_name):
        return None

    def type_name(self, server):
        return TYPE


class _WorldStateClient:
    is_ready = True

    def __init__(self, robot):
        self._robot = robot

    def check(self, expected, *_):
        seen = {x.fact: x.fact in self._robot.truth for x in expected if self._robot.shows(x.fact)}
        return SimpleNamespace(poll=lambda: seen, halt=lambda: None, interruption="")

    def publish_assumed(self, literals):
        pass
