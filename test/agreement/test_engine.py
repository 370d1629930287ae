"""The executor runs a generated tree as BehaviorTree.CPP does."""

import random
from functools import partial

import pytest
from support.scripted_robot import Habits, ScriptedRobot

from exec_monitor.domain import load_domain
from exec_monitor.execution.switching_runner import SwitchingRunner
from fixtures.generated_trees import TREE, small_tree


@pytest.mark.parametrize("seed", range(30))
def test_each_run_ends_as_and_when_one_of_the_engines_does(graph, tmp_path, seed):
    tree, possible = small_tree(seed)
    domain = load_domain(tree.write(tmp_path))
    habits = {name: Habits(*leaf, spread=0) for name, leaf in tree.leaves.items()}
    robot = ScriptedRobot(graph.node, domain, habits, {}, random.Random(seed))
    for _ in range(30):
        make = partial(SwitchingRunner, TREE, [], domain, has_monitor=lambda: False)
        runner, ending = robot.run(make, [])
        seconds = [run.seconds for run in possible if run.succeeded == (ending.code == "NONE")]
        assert pytest.approx(runner.stopwatch.read(), abs=1e-4) in seconds, tree.xml
