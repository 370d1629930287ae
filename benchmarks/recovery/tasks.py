"""Measures how often the paper's five tasks succeed under each rule of recovery, in simulation."""

import math
import random
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.recovery.rivals import never, random_order, retry_and_search
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.experience import Store
from exec_monitor.models.distribution import Floats
from exec_monitor.recovery.advisor import next_goal_only
from exec_monitor.recovery.library import PlanLibrary, apply_literals
from exec_monitor.recovery.options import Rule
from exec_monitor.recovery.planner import Plan
from fixtures.warehouse import SymbolicWarehouse, WarehouseRobot, usual_place, usual_seconds

# Each seed is one robot, which starts with an empty store. Those below 100 are for development.
SEEDS, RUNS, UNLIMITED_RUNS = tuple(range(100, 110)), 20, 50
SLACK = 1.5, 3.0  # A deadline is between these multiples of the task's time if nothing goes wrong.


class _Trial(NamedTuple):
    command: ParsedCommand
    world_seed: float
    deadline: float


def _rules(seed: int) -> dict[str, Rule | None]:
    return {
        "full": None,
        "monitored": never,
        "predicted": next_goal_only,
        "random": random_order(seed),
        "three_retries": retry_and_search(3),
        "any_retries": retry_and_search(math.inf),
    }


def with_deadlines(
    _data: Path, scratch: Path, runs: int = RUNS, seeds: tuple[int, ...] = SEEDS
) -> dict[str, float]:
    """Scores tasks that have a deadline, in a warehouse where some failures are final."""
    library = PlanLibrary(load_domain(DOMAIN))
    robots = [_run(library, scratch, runs, seed, is_hard=True) for seed in seeds]
    results = {name: np.array([robot[name] for robot in robots]) for name in robots[0]}
    figures = _figures("tasks", results)
    for name in (name for name in results if name != "full"):
        # A robot learns from task to task, so the 95% interval is over robots.
        leads = (results["full"] - results[name])[:, 0]
        figures[f"tasks_lead_{name}"] = float(leads.mean())
        error = stats.t.ppf(0.975, len(leads) - 1) * stats.sem(leads)
        figures[f"tasks_lead_{name}_error"] = float(error)
    return figures


def unlimited(_data: Path, scratch: Path, seed: int = 0) -> dict[str, float]:
    """Scores tasks that have no deadline, in a warehouse where no failure is final."""
    library = PlanLibrary(load_domain(DOMAIN))
    return _figures("tasks_unlimited", _run(library, scratch, UNLIMITED_RUNS, seed, is_hard=False))


def _run(
    library: PlanLibrary, scratch: Path, runs: int, seed: int, *, is_hard: bool
) -> dict[str, Floats]:
    """Returns each rule's share of tasks done, and mean seconds. All meet the same warehouses."""
    rng, slack = random.Random(seed), random.Random(f"deadlines {seed}")
    tasks, trials = [list(task.orders()) for task in library.domain.tasks], []
    for commands in tasks * runs:
        command = rng.choice(commands)
        deadline = slack.uniform(*SLACK) * sum(map(usual_seconds, _usual_plan(library, command)))
        trials.append(_Trial(command, rng.random(), deadline if is_hard else 0.0))

    def world(trial: _Trial) -> SymbolicWarehouse:
        rng = random.Random(trial.world_seed)
        return SymbolicWarehouse(library, rng, has_final_failures=is_hard)

    results = {"open_loop": np.array([_open_loop(library, x, world(x)) for x in trials])}
    for name, rule in _rules(seed).items():
        with Store(scratch / f"{name}-{seed}.db", create=True) as store:
            robot = WarehouseRobot(library, store, rule)
            results[name] = np.array(
                [(robot.run_task(x.command, world(x), x.deadline), robot.elapsed) for x in trials]
            )
    return {name: rows.mean(axis=0) for name, rows in results.items()}


def _figures(prefix: str, results: Mapping[str, Floats]) -> dict[str, float]:
    """Returns the share of tasks done, and the robot's seconds for each task done."""
    figures: dict[str, float] = {}
    for name, rows in results.items():
        done, seconds = map(float, np.atleast_2d(rows).mean(axis=0))
        figures |= {f"{prefix}_{name}": done, f"{prefix}_{name}_seconds": seconds / done}
    return figures


def _usual_plan(library: PlanLibrary, command: ParsedCommand) -> Plan:
    """Returns the plan for the whole task, if every tool is in its usual place."""
    assert library.domain.pddl
    tools = library.domain.pddl.objects_of("tool")
    usual = frozenset(Call("on", (tool, usual_place(tool))) for tool in tools)
    facts = apply_literals(usual, library.domain.initial)
    # Only the sentence's own tool is known, so that "clean" takes the cloth.
    named = {name for goal in command.goals for name in goal.arguments}
    facts -= {fact for fact in usual if fact.arguments[0] not in named}
    return library.plan(command, facts, command.stages[-1][0]) or ()


def _open_loop(library: PlanLibrary, trial: _Trial, world: SymbolicWarehouse) -> tuple[bool, float]:
    """Runs the usual plan with no checks, until an action reports a failure."""
    plan, elapsed = _usual_plan(library, trial.command), 0.0
    for act in ground("; ".join(map(str, plan)), library.domain).acts():
        has_succeeded, seconds = world.run(act)
        elapsed += seconds
        if not has_succeeded:
            return False, elapsed
    return not trial.command.due(world.facts) and not 0 < trial.deadline < elapsed, elapsed
