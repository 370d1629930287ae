"""Measures the cost of the plan monitor's tick, while a plan runs and its attempts are stored."""

import random
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from benchmarks.strands import real_attempts
from benchmarks.switching.policies import plans_for_routes
from exec_monitor.assessment import Assessor
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.utility import LearnedModel, PlanMonitor, RunningPlan, TaskSituation

STEPS = 20
ACTIONS = 60
RATE = 10
DEADLINE = 400.0
TICKS_PER_STEP = 50


def measure(data: Path, scratch: Path) -> dict[str, float]:
    """Returns the mean CPU time of a tick, including the plans that are solved again.

    The first tick solves every plan, and is reported apart.
    """
    log = real_attempts(data, scratch)
    (first, hundred), (_, thousand) = (_time_ticks(log, count, scratch) for count in (100, 1_000))
    return {
        "tick_ms": hundred * 1e3,
        "tick_core_share": hundred * RATE,
        "tick_growth": thousand / hundred,
        "first_tick_ms": first * 1e3,
    }


def _time_ticks(log: list[Attempt], count: int, scratch: Path) -> tuple[float, float]:
    """Returns the seconds of the first tick and the mean of the others, for `count` plans."""
    successes = {a.action: a for a in log if a.outcome is Outcome.SUCCEEDED}
    common = [name for name, _ in Counter(a.action for a in log).most_common() if name in successes]
    rng = random.Random(0)
    routes = [rng.sample(common[:ACTIONS], STEPS) for _ in range(count)]
    seconds, elapsed = [], 0.0
    with Store(scratch / f"{count}.db", create=True) as store:
        store.add(log)
        model = LearnedModel(Assessor(store), lambda: log[-1].start + elapsed)
        monitor = PlanMonitor(plans_for_routes(routes, DEADLINE), model)
        for tick in range(STEPS * TICKS_PER_STEP):
            step, spent = divmod(tick, TICKS_PER_STEP)
            elapsed = tick / RATE
            if step and not spent:
                finished = successes[routes[0][step - 1]]
                store.add([replace(finished, id=str(tick), start=log[-1].start + elapsed)])
            running = RunningPlan(0, (step,), spent / RATE)
            before = time.process_time()
            monitor.tick(TaskSituation(facts=frozenset(), elapsed=elapsed, running=running))
            seconds.append(time.process_time() - before)
    return seconds[0], sum(seconds[1:]) / len(seconds[1:])
