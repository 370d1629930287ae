"""Measures how often the paper's five tasks succeed, with and without recovery, in simulation."""

import random
from pathlib import Path

import numpy as np

from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.experience import Store
from exec_monitor.recovery.library import PlanLibrary, apply_literals
from exec_monitor.recovery.options import KINDS, NEXT_GOAL
from fixtures.warehouse import SymbolicWarehouse, WarehouseRobot, usual_place

RUNS = 50
# The kinds of recovery that each variant may use. The paper's Algorithm 1 ends at a failed check,
# and its section 6 adds the next predicted goal.
RECOVERIES = {"monitored": (), "predicted": (NEXT_GOAL,), "full": KINDS}


def measure(_data: Path, scratch: Path, runs: int = RUNS, seed: int = 0) -> dict[str, float]:
    """Returns each variant's success rate, judged by the warehouse's true facts.

    Every variant starts with an empty store, and meets the same warehouses.
    """
    library, rng = PlanLibrary(load_domain(DOMAIN)), random.Random(seed)
    tasks = [list(task.orders()) for task in library.domain.tasks]
    trials = [(rng.choice(commands), rng.random()) for _ in range(runs) for commands in tasks]

    def worlds() -> list[tuple[ParsedCommand, SymbolicWarehouse]]:
        return [
            (command, SymbolicWarehouse(library, random.Random(world_seed)))
            for command, world_seed in trials
        ]

    successes = {"open_loop": [_open_loop(library, *trial) for trial in worlds()]}
    figures = {}
    for name, kinds in RECOVERIES.items():
        with Store(scratch / f"{name}.db", create=True) as store:
            robot = WarehouseRobot(library, store, kinds)
            successes[name] = [robot.run_task(*trial) for trial in worlds()]
        figures[f"recoveries_{name}"] = robot.recoveries / len(trials)
    for name, outcomes in successes.items():
        by_task = np.reshape(outcomes, (runs, len(tasks))).mean(axis=0)
        figures[f"tasks_{name}"] = float(by_task.mean())
        for commands, share in zip(tasks, by_task, strict=True):
            figures[f"tasks_{name}_{commands[0].pattern.split()[0]}"] = float(share)
    return figures


def _open_loop(library: PlanLibrary, command: ParsedCommand, world: SymbolicWarehouse) -> bool:
    """Runs one plan with no checks, assuming that every tool is in its usual place."""
    assert library.domain.pddl
    tools = library.domain.pddl.objects_of("tool")
    usual = frozenset(Call("on", (tool, usual_place(tool))) for tool in tools)
    plan = library.plan(None, apply_literals(usual, library.domain.initial), command.stages[-1][0])
    acts = ground("; ".join(map(str, plan or ())), library.domain).acts()
    return all(world.run(act)[0] for act in acts) and not command.due(world.facts)
