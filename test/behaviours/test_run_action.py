"""The action leaf, ticked by hand against real servers. Docstrings name the upstream reports."""

import signal
import sys
from functools import partial

import py_trees
import pytest
from py_trees.common import Status
from rclpy.action import CancelResponse, GoalResponse
from rclpy.parameter import Parameter
from rclpy.task import Future
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support.graph import Skill
from support.records import ROOT
from support.ticking import Ticking
from test_msgs.action import Fibonacci, NestedMessage

from exec_monitor.action import SimulatedSkill
from exec_monitor.behaviours import Holds, RunAction, TaskTree, World
from exec_monitor.experience.rules import Rules
from exec_monitor.ros.action_client.goal_manager import GoalManager


def test_a_goal_is_filled_in_sent_and_judged(graph):
    skill = Skill(graph, "pick")
    leaf = Ticking(graph, RunAction("pick", "pick", {"arguments": ["gear", 7]}))
    goal = skill.next_goal()
    assert goal.request.arguments == ["gear", "7"]
    skill.end(goal, "abort", error_code=3, error_msg="slipped")
    assert leaf.end() == (Status.FAILURE, "it failed with error 3, SKILL_FAILED (slipped)")


def test_no_goal_is_sent_while_the_servers_replies_are_lost(graph):
    """rmw_fastrtps 842."""
    skill, goals_when_asked = Skill(graph, "pick"), []
    answer = skill.server._execute_get_result_request

    async def lose_the_first_reply(request):
        goals_when_asked.append(len(skill.server._goal_handles))
        if len(goals_when_asked) > 1:
            await answer(request)

    skill.server._execute_get_result_request = lose_the_first_reply
    leaf = Ticking(graph, RunAction("pick", "pick"))
    skill.end(skill.next_goal())
    assert leaf.end()[0] == Status.SUCCESS
    assert goals_when_asked[:2] == [0, 0]


def test_rules_overrule_the_status(graph, tmp_path):
    """ros2_controllers 355."""
    (tmp_path / "rules.yaml").write_text(
        "actions: [{outcomes: [{result: {error_code: 1}, outcome: succeeded}]}]"
    )
    skill = Skill(graph, "grip")
    leaf = Ticking(graph, RunAction("grip", "grip", rules=Rules(tmp_path / "rules.yaml")))
    skill.end(skill.next_goal(), "abort", error_code=1)
    assert leaf.end()[0] == Status.SUCCESS


def test_a_leaf_halted_before_the_reply_has_its_goal_cancelled(graph):
    """BehaviorTree.ROS2 18, 57."""
    asked, may_reply = [], Future(executor=graph.executor)

    async def slow_to_accept(request):
        asked.append(request)
        return await may_reply

    skill = Skill(graph, "move", goal_callback=slow_to_accept)
    leaf = Ticking(graph, RunAction("move", "move"))
    graph.until(lambda: asked)
    leaf.halt()
    may_reply.set_result(GoalResponse.ACCEPT)
    goal = skill.next_goal()
    assert graph.until(lambda: goal.is_cancel_requested)
    skill.end(goal, "canceled")


def test_the_next_goal_waits_for_the_halted_one_and_ignores_its_late_result(graph):
    """py_trees_ros 119, 213."""
    skill, leaf = Skill(graph, "move"), RunAction("move", "move")
    first = Ticking(graph, leaf)
    old = skill.next_goal()
    first.halt()
    second = Ticking(graph, leaf)
    second.says("waiting for a cancelled goal")
    graph.until(lambda: old.is_cancel_requested)
    assert skill.arrived == []

    skill.end(old, "succeed")
    skill.end(skill.next_goal(), "abort")
    assert second.end() == (Status.FAILURE, "it failed")


def test_a_refused_cancel_keeps_every_other_goal_back(graph):
    refusals = []
    base = Skill(
        graph, "base", cancel_callback=lambda goal: refusals.append(goal) or CancelResponse.REJECT
    )
    arm, driving = Skill(graph, "arm"), Ticking(graph, RunAction("base", "base"))
    goal = base.next_goal()
    driving.halt()
    status, reason = Ticking(graph, RunAction("arm", "arm", cancel_timeout=0.2)).end()
    assert (status, arm.arrived) == (Status.FAILURE, [])
    assert "base is still running" in reason
    graph.until(lambda: len(refusals) > 1)
    base.end(goal)


def test_a_silent_server_fails_the_leaf(graph):
    """rclcpp 2241."""
    script = ROOT / "test/support/endless_server.py"
    server = graph.spawn([sys.executable, script, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    feedback = graph.listen(SimulatedSkill.Impl.FeedbackMessage, "endless/_action/feedback")
    leaf = Ticking(graph, RunAction("endless", "endless", server_timeout=45))
    graph.until(lambda: feedback)
    server.kill()
    assert leaf.end() == (Status.FAILURE, "its server died")


@pytest.mark.parametrize("next_server", ["base", "arm"])
def test_a_goal_whose_server_returns_is_cancelled_before_any_other_is_sent(graph, next_server):
    """DDS loses and finds a server only by chance, so the test tells the connection."""
    skills = {name: Skill(graph, name) for name in ("base", "arm")}
    leaf = Ticking(graph, RunAction("base", "base"))
    old = skills["base"].next_goal()
    connection = GoalManager.of(graph.node).connection_to(SimulatedSkill, f"{graph.namespace}/base")
    connection.server_ids = frozenset
    assert leaf.end() == (Status.FAILURE, "its server died")
    assert not old.is_cancel_requested

    del connection.server_ids
    following = Ticking(graph, RunAction("next", next_server, cancel_timeout=45))
    graph.until(lambda: old.is_cancel_requested)
    following.says("waiting for a cancelled goal")
    assert following.behaviour.goal_id is None
    skills["base"].end(old, "canceled")
    skills[next_server].end(skills[next_server].next_goal())
    assert following.end()[0] == Status.SUCCESS


def test_a_server_that_returns_with_another_type_is_used_with_that(graph):
    manager = GoalManager.of(graph.node)
    manager.connection_to(Fibonacci, f"{graph.namespace}/endless")
    script = ROOT / "test/support/endless_server.py"
    server = graph.spawn([sys.executable, script, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    leaf = Ticking(graph, RunAction("endless", "endless", server_timeout=45))
    graph.until(lambda: leaf.behaviour.has_goal)
    server.send_signal(signal.SIGINT)
    assert leaf.end() == (Status.FAILURE, "its server died")


def test_a_goal_is_stamped_as_it_is_sent(graph):
    skill = Skill(graph, "move", NestedMessage)
    leaf = RunAction("move", "move", {"nested_different_pkg": "now"})
    before = graph.node.get_clock().now().nanoseconds
    Ticking(graph, leaf)
    goal = skill.next_goal()
    stamp = Time.from_msg(goal.request.nested_different_pkg).nanoseconds
    assert before <= stamp <= graph.node.get_clock().now().nanoseconds
    skill.end(goal)


def test_a_users_task_tree_does_not_begin_while_a_later_server_is_missing(graph):
    skill = Skill(graph, "move")
    status, reason = Ticking(graph, TaskTree("move; mvoe", server_timeout=0.2)).end()
    assert (status, skill.arrived) == (Status.FAILURE, [])
    assert "Did you mean 'move'?" in reason


def test_a_missing_server_and_a_rejected_goal_each_give_a_reason(graph):
    """PlanSys2 365."""
    Skill(graph, "picky", goal_callback=lambda _: GoalResponse.REJECT)
    assert "rejected" in Ticking(graph, RunAction("a", "picky")).end()[1]
    assert "no server of" in Ticking(graph, RunAction("b", "absent", server_timeout=0.2)).end()[1]


def test_the_timeout_follows_simulated_time_and_watchdogs_do_not(graph):
    """rclpy 1490."""
    graph.node.set_parameters([Parameter("use_sim_time", value=True)])
    clock, skill = graph.node.create_publisher(Clock, "/clock", 10), Skill(graph, "move")
    assert Ticking(graph, RunAction("b", "absent", server_timeout=0.2)).end()[0] == Status.FAILURE
    leaf = Ticking(graph, RunAction("move", "move", timeout=60))
    goal = skill.next_goal()

    def set_clock(now):
        clock.publish(Clock(clock=now.to_msg()))
        return graph.node.get_clock().now().nanoseconds == now.nanoseconds

    for seconds, elapsed in ((5_000, 0), (5_040, 40), (10, 40), (29, 59)):
        graph.until(partial(set_clock, Time(seconds=seconds)))
        assert (leaf.behaviour.elapsed, leaf.behaviour.status) == (elapsed, Status.RUNNING)
    clock.publish(Clock(clock=Time(seconds=31).to_msg()))
    assert leaf.end() == (Status.FAILURE, "it took over 60 s")
    skill.end(goal, "canceled")


@pytest.mark.parametrize("library", ["py_trees", "py_trees_ros"])
def test_ctrl_c_in_a_users_tree_cancels_the_goal(graph, library):
    """py_trees_ros 119."""
    pytest.importorskip(library, reason=f"{library} is not installed")
    skill, script = Skill(graph, "move"), ROOT / "test/support/users_tree.py"
    user = graph.spawn(
        [sys.executable, script, library, "--ros-args", "-r", f"__ns:={graph.namespace}"]
    )
    goal = skill.next_goal()
    user.send_signal(signal.SIGINT)
    graph.until(lambda: goal.is_cancel_requested)
    graph.until(lambda: user.poll() is not None)


def test_a_task_and_a_condition_work_inside_a_users_tree(graph):
    skill, world = Skill(graph, "move"), World("door_open")
    guarded = [Holds("door_open", world), TaskTree("move; move", world=world)]
    tree = Ticking(graph, py_trees.composites.Sequence("guarded", memory=False, children=guarded))
    skill.end(skill.next_goal())
    goal = skill.next_goal()
    world.report("not door_open")
    assert tree.end()[0] == Status.FAILURE
    skill.end(goal, "canceled")


def test_a_branch_of_higher_priority_waits_for_the_one_that_it_interrupts(graph):
    work, charge, world = Skill(graph, "work"), Skill(graph, "charge"), World()
    urgent = RunAction("charge", "charge")
    warm_up = Ticking(graph, RunAction("charge", "charge"))
    charge.end(charge.next_goal())
    warm_up.end()
    when_low = py_trees.composites.Sequence(
        "low", memory=True, children=[Holds("low", world), urgent]
    )
    branches = [when_low, RunAction("work", "work")]
    tree = Ticking(graph, py_trees.composites.Selector("root", memory=False, children=branches))
    working = work.next_goal()
    world.report("low")
    graph.until(lambda: working.is_cancel_requested and "waiting" in urgent.feedback_message)
    assert charge.arrived == []
    work.end(working, "canceled")
    charge.end(charge.next_goal())
    assert tree.end()[0] == Status.SUCCESS


def test_shutting_one_tree_down_leaves_another_running(graph):
    skill, idle = Skill(graph, "move"), RunAction("idle", "move")
    idle.setup(node=graph.node)
    busy = Ticking(graph, RunAction("busy", "move"))
    goal = skill.next_goal()
    idle.shutdown()
    skill.end(goal)
    assert busy.end()[0] == Status.SUCCESS
