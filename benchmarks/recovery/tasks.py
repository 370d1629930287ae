"""The paper's five tasks, by the executor's own pursuit, advisor and checks, with no ROS."""

import random
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from benchmarks.recovery.warehouse import Warehouse, usual_place
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.sentences import ParsedCommand
from exec_monitor.domain.task import Act
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.advisor import Advisor
from exec_monitor.recovery.library import Facts, PlanLibrary, applied
from exec_monitor.recovery.options import KINDS, NEXT_GOAL, RecoveryOption
from exec_monitor.recovery.prediction import CountingPredictor
from exec_monitor.recovery.prediction.examples import logged
from exec_monitor.recovery.session import GiveUpError, RecoverySession
from exec_monitor.world_state.effects import (
    after_search,
    check_effects,
    expected_after,
    expected_before,
    expected_in,
    worth_a_search,
)

RUNS = 50
# Algorithm 1 alone ends at a failed check; section 6 adds the next proposal. Nobody is ever asked.
RECOVERIES = {"monitored": (), "predicted": (NEXT_GOAL,), "full": KINDS}


def measure(_data: Path, scratch: Path, runs: int = RUNS, seed: int = 0) -> dict[str, float]:
    """All start with an empty store, and meet the same warehouses. The true facts judge success."""
    library, chance = PlanLibrary(load_domain(DOMAIN)), random.Random(seed)
    tasks = [list(task.orders()) for task in library.domain.tasks]
    trials = [(chance.choice(orders), chance.random()) for _ in range(runs) for orders in tasks]

    def worlds() -> list[tuple[ParsedCommand, Warehouse]]:
        return [(order, Warehouse(library, random.Random(own))) for order, own in trials]

    successes = {"open_loop": [_open_loop(library, *trial) for trial in worlds()]}
    figures = {}
    for name, kinds in RECOVERIES.items():
        with Store(scratch / f"{name}.db", create=True) as store:
            robot = Robot(library, store, kinds)
            successes[name] = [robot.follow(*trial) for trial in worlds()]
        figures[f"recoveries_{name}"] = robot.recoveries / len(trials)
    for name, outcomes in successes.items():
        by_task = np.reshape(outcomes, (runs, len(tasks))).mean(axis=0)
        figures[f"tasks_{name}"] = float(by_task.mean())
        for orders, share in zip(tasks, by_task, strict=True):
            figures[f"tasks_{name}_{orders[0].pattern.split()[0]}"] = float(share)
    return figures


def _open_loop(library: PlanLibrary, order: ParsedCommand, world: Warehouse) -> bool:
    """One plan, from where things usually are, with no checks."""
    assert library.domain.pddl
    usual = {
        Call("on", (tool, usual_place(tool))) for tool in library.domain.pddl.objects_of("tool")
    }
    plan = library.plan(
        None, applied(frozenset(usual), library.domain.initial), order.stages[-1][0]
    )
    acts = ground("; ".join(map(str, plan or ())), library.domain).acts()
    return all(world.run(act)[0] for act in acts) and not order.due(world.facts)


class Robot:
    """Stands where the executor's behaviours do. It keeps its experience from run to run."""

    def __init__(self, library: PlanLibrary, store: Store, kinds: Collection[str]) -> None:
        self.recoveries = 0
        self._library, self._store, self._now = library, store, 1.7e9
        self._advisor = Advisor(
            library, store, CountingPredictor(), kinds=kinds, clock=lambda: self._now
        )
        self._beliefs: Facts = frozenset()

    def follow(self, order: ParsedCommand, world: Warehouse) -> bool:
        library, pursuit, acts = (
            self._library,
            RecoverySession(sentence=order.sentence),
            list[Act](),
        )
        self._beliefs, self._now = applied(frozenset(), library.domain.initial), self._now + 600
        self._advisor.predictor = CountingPredictor(logged(library, self._store.events(GoalRun)))
        try:
            while option := self._choose(pursuit, expected_in(acts, order.goals), world):
                steps = ground(option.plan, library.domain).acts()
                acts += steps
                first = option.entry[0] if option.entry else 0
                failed = (n for n in range(first, len(steps)) if not self._step(steps[n], world))
                if (index := next(failed, None)) is None:
                    pursuit.succeeded(0.0)
                else:
                    pursuit.failed(option.plan, (index,), "It failed.", 0.0)
                    self._check(expected_in(acts, order.goals), world, insists=False)
        except GiveUpError:
            return False
        finally:
            self._store.add_events(pursuit.events)
            self.recoveries += len(pursuit.recoveries)
        return not order.due(world.facts)

    def _choose(
        self, pursuit: RecoverySession, doubted: list[Literal], world: Warehouse
    ) -> RecoveryOption | None:
        while True:
            proposal = self._advisor.propose(pursuit.situation(self._beliefs, 0.0, can_ask=False))
            if not pursuit.wants_another_look(proposal):
                return pursuit.choose(proposal, self._beliefs, 0.0)
            self._check(doubted, world, insists=False)

    def _step(self, act: Act, world: Warehouse) -> bool:
        self._check(expected_before(act), world, insists=True)
        if not act.pre.condition.holds(self._beliefs):
            return False
        has_succeeded, seconds = world.run(act)
        seen = self._check(expected_after(act.success), world, insists=has_succeeded)
        assumed, missing = check_effects(act, has_succeeded, seen)
        self._beliefs = applied(self._beliefs, assumed)
        attempt = Attempt(
            action=act.call.name,
            arguments=dict(zip(act.action.parameters, act.call.arguments, strict=True)),
            effects=tuple(str(Literal(*entry)) for entry in seen.items()),
            outcome=Outcome.SUCCEEDED if has_succeeded else Outcome.FAILED,
            start=self._now,
            duration=seconds,
        )
        self._store.add([attempt])
        self._now += seconds
        return has_succeeded and not missing

    def _check(
        self, expected: Sequence[Literal], world: Warehouse, *, insists: bool
    ) -> dict[Call, bool]:
        facts = list(dict.fromkeys(literal.fact for literal in expected))
        seen, missing = world.look(facts, searched=False)
        sight = self._library.domain.sight
        if insists and (wanted := worth_a_search(expected, seen, missing, sight)):
            seen, missing = world.look(facts, searched=True)
            seen = after_search(expected, seen, missing & wanted, sight)
        self._beliefs = applied(self._beliefs, tuple(Literal(*entry) for entry in seen.items()))
        return seen
