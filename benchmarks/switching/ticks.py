"""What a tick of the plan monitor costs, while a plan runs and its attempts reach the store."""

import random
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from benchmarks.strands import real_attempts
from exec_monitor.assessment import Assessor
from exec_monitor.domain.goals import ConditionalValue, Plan
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.utility import LearnedModel, PlanMonitor, RunningPlan, TaskSituation

STEPS = 20
ACTIONS = 60
RATE = 10
TICKS_A_STEP = 50


def measure(data: Path, scratch: Path) -> dict[str, float]:
    """Mean processor time of a tick, solving again included. The first tick solves every plan."""
    log = real_attempts(data, scratch)
    (first, hundred), (_, thousand) = (_ticks(log, count, scratch) for count in (100, 1_000))
    return {
        "tick_ms": hundred * 1e3,
        "tick_core_share": hundred * RATE,
        "tick_growth": thousand / hundred,
        "first_tick_ms": first * 1e3,
    }


def _ticks(log: list[Attempt], count: int, scratch: Path) -> tuple[float, float]:
    successes = {a.action: a for a in log if a.outcome is Outcome.SUCCEEDED}
    common = [name for name, _ in Counter(a.action for a in log).most_common() if name in successes]
    dice = random.Random(0)
    routes = [dice.sample(common[:ACTIONS], STEPS) for _ in range(count)]
    numbers = ConditionalValue(default=1.0), ConditionalValue(default=400.0), ConditionalValue()
    seconds, elapsed = [], 0.0
    with Store(scratch / f"{count}.db", create=True) as store:
        store.add(log)
        model = LearnedModel(Assessor(store), lambda: log[-1].start + elapsed)
        monitor = PlanMonitor(
            [Plan("; ".join(route), "arrive", *numbers) for route in routes], model
        )
        for tick in range(STEPS * TICKS_A_STEP):
            step, spent = divmod(tick, TICKS_A_STEP)
            elapsed = tick / RATE
            if step and not spent:
                store.add(
                    [
                        replace(
                            successes[routes[0][step - 1]],
                            id=str(tick),
                            start=log[-1].start + elapsed,
                        )
                    ]
                )
            running = RunningPlan(0, (step,), spent / RATE)
            before = time.process_time()
            monitor.tick(TaskSituation(facts=frozenset(), elapsed=elapsed, running=running))
            seconds.append(time.process_time() - before)
    return seconds[0], sum(seconds[1:]) / len(seconds[1:])
