"""Routes, retries and joins, with the executor and the plan monitor as processes."""

import pytest
from support.executor import Executor

from exec_monitor.action import ExecuteTask
from exec_monitor.experience import Store

Result = ExecuteTask.Result
DOMAIN = """
actions:
  drive:
    parameters: [origin, target]
    server: skill
    goal: {arguments: [$origin, $target]}
    pre: at(origin)
    success: at(target) and not at(*)
    prior: {success: 0.9, duration: 100, fixed: true}
  turn: {server: skill, goal: {arguments: [turn]}, prior: {success: 1, duration: 1, fixed: true}}
initial: at(a)
goals:
  reach:
    route:
      by: drive
      from: a
      to: d
      legs: ["drive(a, b)", "drive(b, d)", "drive(b, c)", "drive(c, d)"]
      retreat: turn
  persist: {retries: 1, plans: ["drive(a, b); drive(b, d)"]}
  either:
    plans: ["drive(a, b); drive(b, d)", "drive(a, e); drive(e, b); drive(b, c); drive(c, d)"]
"""


@pytest.fixture
def robot(graph, tmp_path):
    return Executor(graph, tmp_path, DOMAIN)


@pytest.mark.parametrize(
    ("goal", "after_failure"),
    [("reach", ["turn", "b c", "c d"]), ("persist", ["b d"]), ("either", ["b c", "c d"])],
)
def test_after_a_failure_the_robot_goes_on_from_where_it_is(graph, robot, goal, after_failure):
    Store(graph.db, create=True).close()
    graph.start("plan_monitor", domain=robot.domain)
    graph.until(lambda: graph.health["executor"]["has_plan_monitor"] == "True")
    task = robot.send(goals=[goal])
    robot.step("a b")
    robot.step("b d", "abort")
    for expected in after_failure:
        robot.step(expected)
    result = robot.result(task)
    assert (result.error_code, result.switches, robot.skill.arrived) == (Result.NONE, 1, [])


def test_with_no_monitor_a_route_moves_nothing_and_says_why(robot):
    result = robot.result(robot.send(goals=["reach"]))
    assert (result.error_code, robot.skill.arrived) == (Result.NO_PLAN, [])
    assert "plan monitor has found no route" in result.error_msg
