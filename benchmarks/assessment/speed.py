"""Measures how long an answer takes, each time against a baseline in the same run."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

from std_srvs.srv import Trigger

from benchmarks.strands import real_attempts
from benchmarks.timing import median_seconds
from exec_monitor.assessment import Assessor, Question
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.processes import Processes
from exec_monitor.demo.fetchit import DOMAIN_FILE
from exec_monitor.demo.isolation import keep_away_from_robots
from exec_monitor.experience import Attempt, Store
from exec_monitor.srv import Assess
from fixtures.fetch_robot import DOMAIN, FetchRobot

ASSEMBLE = "assemble(caddy)"
ROUTE = "KitchenEntrance_KitchenActRec1; KitchenActRec1_Station; Station_ChargingPoint"
MARGIN = 0.005


def against_sampling(_data: Path, scratch: Path) -> dict[str, float]:
    """Times exact answers against sampling with enough runs for ±0.5 points at 95% confidence."""
    with Store(scratch / "fetch.db", create=True) as store:
        store.add(FetchRobot(0).practise())
        assessor = Assessor(store, DOMAIN)
        chance = assessor.assess(ASSEMBLE).success_probability
        runs = math.ceil(1.96**2 * chance * (1 - chance) / MARGIN**2)
        exact, sampled = median_seconds(
            lambda: assessor.assess(ASSEMBLE),
            lambda: assessor.assess(Question(ASSEMBLE, method="sampling", runs=runs)),
            repeats=5,
        )
    return {"speedup_vs_sampling": sampled / exact, "sampling_runs": runs, "exact_ms": exact * 1e3}


def round_trip(_data: Path, scratch: Path) -> dict[str, float]:
    """Times the `assess` service against one that does nothing, each in a process of its own."""
    keep_away_from_robots()
    os.environ["ROS_LOG_DIR"] = str(scratch)
    with Store(scratch / "fetch.db", create=True) as store:
        store.add(FetchRobot(0).practise())
    namespace = f"bench_{os.getpid()}"
    with (scratch / "output").open("w") as output, Processes(output) as processes:
        processes.start_nodes(
            {"db": str(store.path), "domain": str(DOMAIN_FILE)},
            namespace=namespace,
            nodes=["assessor"],
        )
        processes.start("benchmarks.empty_service", ["--ros-args", "-r", f"__ns:=/{namespace}"])
        with MonitorClient(namespace) as client:

            def ask(task: str) -> None:
                reply = client.call(Assess, "exec_monitor/assess", Assess.Request(task=task))
                if reply.error_code:
                    raise SystemExit(reply.error_msg)

            empty, fetch, assemble = median_seconds(
                lambda: client.call(Trigger, "empty", Trigger.Request()),
                lambda: ask("fetch(large_gear, caddy)"),
                lambda: ask(ASSEMBLE),
                repeats=200,
            )
    return {
        "service_ratio_fetch": fetch / empty,
        "service_ratio_assemble": assemble / empty,
        "empty_service_ms": empty * 1e3,
    }


def growth(data: Path, scratch: Path) -> dict[str, float]:
    """Times an answer from a million attempts against one from ten thousand.

    `growth` is from opening the store, and `growth_running` is just after one more attempt.
    """
    log = real_attempts(data, scratch)
    with (
        Store(scratch / "small.db", create=True) as small,
        Store(scratch / "large.db", create=True) as large,
    ):
        streams = {small: _repeated(log), large: _repeated(log)}
        small.add(islice(streams[small], 10_000))
        large.add(islice(streams[large], 1_000_000))
        running = {store: Assessor(store) for store in streams}

        def from_opening(store: Store) -> None:
            with Store(store.path) as opened:
                Assessor(opened).assess(ROUTE)

        def after_attempt(store: Store) -> None:
            store.add([replace(next(streams[store]), action=ROUTE.partition(";")[0])])
            running[store].assess(ROUTE)

        cold = median_seconds(lambda: from_opening(small), lambda: from_opening(large), repeats=15)
        warm = median_seconds(
            lambda: after_attempt(small), lambda: after_attempt(large), repeats=40
        )
    return {
        "growth": cold[1] / cold[0],
        "growth_running": warm[1] / warm[0],
        "first_answer_ms": cold[1] * 1e3,
        "running_answer_ms": warm[1] * 1e3,
    }


def _repeated(log: Sequence[Attempt]) -> Iterator[Attempt]:
    """Yields the real log over and over."""
    period = log[-1].start - log[0].start + 60
    for lap in count():
        for attempt in log:
            yield replace(attempt, id=f"{lap}-{attempt.id}", start=attempt.start + lap * period)
