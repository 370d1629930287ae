"""The visitor on a user's own tree, with the logger as a process."""

import sys
import time

import pytest
from py_trees.behaviours import Running, StatusQueue, Success
from py_trees.common import ParallelPolicy, Status
from py_trees.composites import Parallel, Selector, Sequence
from py_trees.decorators import Retry
from py_trees.trees import BehaviourTree
from support.graph import Skill

from exec_monitor.behaviours import Holds, LeafLogger, TaskTree, World
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store

_STATUSES = {"R": Status.RUNNING, "S": Status.SUCCESS, "F": Status.FAILURE}
_PROGRAM = """
import sys, py_trees, rclpy
from exec_monitor.behaviours import LeafLogger

rclpy.init()
tree = py_trees.trees.BehaviourTree(py_trees.behaviours.Failure("Wave"))
tree.add_visitor(LeafLogger(rclpy.create_node("tree", namespace=sys.argv[1])))
tree.tick()
rclpy.shutdown()
"""


def leaf(name, statuses):
    return StatusQueue(name, [_STATUSES[each] for each in statuses], eventually=None)


@pytest.fixture
def logged(graph):
    """Ticks a tree to its end, and returns all that is then in the store."""
    graph.start("experience_logger")

    def logged(root, between_ticks=lambda: None):
        tree, visitor = BehaviourTree(root), LeafLogger(graph.node)
        tree.add_visitor(visitor)
        tree.setup(node=graph.node)
        graph.until(lambda: tree.tick() or between_ticks() or root.status is not Status.RUNNING)
        visitor.close(timeout=45)
        with Store(graph.db) as store:
            return list(store.attempts())

    return logged


def told(attempts):
    return [(a.action, a.outcome.value) for a in attempts]


def test_leaves_are_logged_with_their_halts_and_recoveries(logged):
    class Blocking(Success):
        def update(self):
            time.sleep(0.2)
            return super().update()

    grasp = Selector("Grasp", True, [leaf("Pick", "RF"), leaf("Ask\nfor help", "RS")])
    carry = Parallel("Carry", ParallelPolicy.SuccessOnOne(), [Running("Hum"), leaf("Go", "RRS")])
    steps = [Blocking("Scan"), grasp, Retry("Twice", leaf("Knock", "FS"), 2), carry]
    attempts = logged(Sequence("Fetch", True, steps))
    assert told(attempts) == [
        *(("Scan", "succeeded"), ("Pick", "failed"), ("Ask for help", "succeeded")),
        *(("Knock", "failed"), ("Knock", "succeeded"), ("Hum", "cancelled"), ("Go", "succeeded")),
    ]
    assert attempts[0].duration >= 0.2
    assert all(attempt.is_leaf for attempt in attempts)
    assert [a.context.get("recovers") for a in attempts] == [None, None, "Pick", *[None] * 4]
    assert attempts[2].measurements.items() >= {"step_succeeded": 1, "tree_succeeded": 1}.items()


def test_a_guard_is_one_attempt_and_the_leaf_that_it_stops_is_cancelled(logged):
    world, ticks = World("charged"), iter(range(40))
    root = Sequence("Patrol", False, [Holds("charged", world), Running("Drive")])
    guard, drive = logged(root, lambda: next(ticks) == 30 and world.report("not charged") and None)
    assert (guard.outcome.value, guard.context["tree_leaf"]) == ("failed", "condition")
    assert guard.measurements["ticks"] == 32
    assert told([drive]) == [("Drive", "cancelled")]


def test_a_task_is_one_leaf_and_no_goal_counts_twice(graph, logged, tmp_path):
    skill = Skill(graph, "pick")
    graph.wait_until_watched("pick")
    (path := tmp_path / "domain.yaml").write_text(
        "scripts:\n  job:\n    steps: [pick]\nactions:\n  pick:\n"
    )
    task = TaskTree("job", load_domain(path))
    logged(
        Sequence("Top", True, [Success("pick"), task]),
        lambda: skill.arrived and skill.end(skill.next_goal()),
    )
    assert [(a.action, a.is_leaf) for a in graph.stored(2)] == [(task.name, True), ("pick", False)]


def test_runs_wait_for_a_logger_that_starts_later(graph):
    tree, visitor = BehaviourTree(leaf("Wave", "S")), LeafLogger(graph.node)
    tree.add_visitor(visitor)
    tree.tick()
    graph.start("experience_logger")
    assert told(graph.stored(1)) == [("Wave", "succeeded")]
    visitor.close()


def test_a_program_that_never_spins_logs_its_last_leaf_as_it_exits(graph):
    graph.start("experience_logger")
    program = graph.spawn([sys.executable, "-c", _PROGRAM, graph.namespace])
    assert told(graph.stored(1)) == [("Wave", "failed")]
    assert program.wait(30) == 0
