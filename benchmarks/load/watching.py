"""Measures the nodes, as processes, beside a robot with many action servers."""

import os
import random
import signal
import time
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.load.servers import LoadServer, serve_until
from benchmarks.size import scaled
from benchmarks.usage import cpu_seconds, resident_mb
from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.client.processes import Processes
from exec_monitor.demo.isolation import keep_away_from_robots
from exec_monitor.experience import Attempt, Outcome, Store

GOALS, RATE, SERVERS, KILLS = scaled(100_000), 200, 50, scaled(20)
COST_SERVERS, FEEDBACK_RATE, GOAL_SECONDS, COST_GOALS, HISTORY = 20, 100, 5, 6, 10_000
OBSERVING_NODES = "experience_logger", "assessor", "plan_monitor"
_AT_ONCE = 10  # Goals that begin together, and run until the next do.
_START_SECONDS = 60.0
_ROUNDING_SECONDS = 2e-6  # The store keeps microseconds.


class _Rig(NamedTuple):
    db: Path
    servers: list[LoadServer]
    client: MonitorClient
    processes: Processes

    def start(self, *nodes: str) -> None:
        self.processes.start_nodes({"db": str(self.db)}, nodes=nodes)

    def wait(self, condition: Callable[[], object], seconds: float = _START_SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            serve_until(self.servers, time.monotonic() + 0.2)

    def wait_for_listeners(self, count: int) -> None:
        topics = [f"{server.name}/_action/status" for server in self.servers]
        self.wait(lambda: min(map(self.client.node.count_subscribers, topics)) >= count)


def cost(_data: Path, scratch: Path) -> dict[str, float]:
    """Measures CPU and memory beside a plain node's, while one goal at a time sends feedback."""
    figures: dict[str, float] = {}
    for suffix, nodes in (("", OBSERVING_NODES), ("_composed", ("composed",))):
        with _rig(scratch / f"cost{suffix}", COST_SERVERS) as rig, Processes() as bare:
            _add_history(rig)
            rig.start(*nodes)
            bare.start("benchmarks.plain_node")
            rig.processes.start("benchmarks.plain_node", [each.name for each in rig.servers])
            rig.wait_for_listeners(3)
            pids = [rig.processes.pid(name) for name in (*nodes, "plain_node")]
            _run_with_feedback(rig.servers[:1])
            *ours, plain = _cpu_shares(pids, [[server] for server in rig.servers[:COST_GOALS]])
            memory = sum(map(resident_mb, pids[:-1]))
            figures |= {f"cpu_ratio{suffix}": sum(ours) / plain, f"cpu_share{suffix}": sum(ours)}
            figures[f"rss_mb{suffix}"] = memory
            if suffix:
                figures["rss_ratio"] = memory / resident_mb(bare.pid("plain_node"))
    return figures


def busy(_data: Path, scratch: Path) -> dict[str, float]:
    """Measures CPU beside a plain node's, while all servers send feedback at once."""
    with _rig(scratch, COST_SERVERS) as rig:
        _add_history(rig)
        rig.start(*OBSERVING_NODES)
        rig.processes.start("benchmarks.plain_node", [each.name for each in rig.servers])
        rig.wait_for_listeners(3)
        pids = [rig.processes.pid(name) for name in (*OBSERVING_NODES, "plain_node")]
        _run_with_feedback(rig.servers)
        began = time.monotonic()
        *ours, plain = _cpu_shares(pids, [rig.servers] * COST_GOALS)
        rate = COST_GOALS * GOAL_SECONDS * FEEDBACK_RATE / (time.monotonic() - began)
    return {
        "cpu_ratio_busy": sum(ours) / plain,
        "cpu_share_busy": sum(ours),
        "cpu_share_busy_plain": plain,
        "feedback_rate_busy": rate,
    }


def kills(_data: Path, scratch: Path) -> dict[str, float]:
    """Counts lost and duplicated goals while the logger is killed at random and restarted."""
    rng, share = random.Random(0), GOALS // KILLS
    due = [share * number + rng.randrange(share // 2) for number in range(KILLS)]
    with _rig(scratch, SERVERS) as rig:

        def kill_when_due(sent: int) -> None:
            if due and sent >= due[0]:
                due.pop(0)
                os.kill(rig.processes.pid("experience_logger"), signal.SIGKILL)
                rig.start("experience_logger")

        rig.start("experience_logger")
        rig.wait_for_listeners(1)
        return _flood(rig, kill_when_due)


def growth(_data: Path, scratch: Path) -> dict[str, float]:
    """Measures the composed nodes' memory growth. A kill would hide a leak, so there is none."""
    readings: list[float] = []
    with _rig(scratch, SERVERS) as rig:
        rig.start("composed")
        rig.wait_for_listeners(2)
        figures = _flood(rig, lambda _: readings.append(resident_mb(rig.processes.pid("composed"))))
    middle, few = len(readings) // 2, len(readings) // 100
    halfway, last = np.median(readings[middle - few : middle]), np.median(readings[-few:])
    return {
        "rss_growth": float(last / halfway - 1),
        "rss_mb_flooded": float(last),
        "lost_with_no_kill": figures["lost"],
    }


def _flood(rig: _Rig, between: Callable[[int], None]) -> dict[str, float]:
    """Sends many goals and checks the store. A goal is identified by its server and stamp."""
    rng = random.Random(1)
    # For each server, the time just before each goal's stamp, and that goal's outcome.
    times: dict[str, list[float]] = {server.name: [] for server in rig.servers}
    sent: dict[str, list[Outcome]] = {server.name: [] for server in rig.servers}
    began = time.monotonic()
    for first in range(0, GOALS, _AT_ONCE):
        servers = (rig.servers[number % SERVERS] for number in range(first, first + _AT_ONCE))
        running = []
        for server in servers:
            times[server.name].append(time.time() - _ROUNDING_SECONDS)
            running.append((server, server.begin()))
        between(first)
        serve_until(rig.servers, began + (first + _AT_ONCE) / RATE)
        for server, goal in running:
            server.end(goal, succeeds=(succeeds := rng.random() < 0.8))
            sent[server.name].append(Outcome.SUCCEEDED if succeeds else Outcome.FAILED)
    rate = GOALS / (time.monotonic() - began)
    with Store(rig.db) as store:
        rig.wait(lambda: store.extent().count >= GOALS, 20.0)
        stored, found, wrong, timed = 0, set(), 0, 0
        for attempt in store.attempts():
            number = bisect(times[attempt.action], attempt.start) - 1
            found.add((attempt.action, number))
            stored += 1
            wrong += attempt.outcome is not sent[attempt.action][number]
            timed += attempt.duration is not None
    return {
        "lost": GOALS - len(found),
        "duplicated": stored - len(found),
        "wrong_outcomes": wrong,
        "timed_share": timed / GOALS,
        "goals_a_second": rate,
    }


def _cpu_shares(pids: Sequence[int], rounds: Sequence[list[LoadServer]]) -> list[float]:
    """Returns each process's share of a core, while each round's servers run a goal together."""
    before, began = np.array(list(map(cpu_seconds, pids))), time.monotonic()
    for servers in rounds:
        _run_with_feedback(servers)
    return list((list(map(cpu_seconds, pids)) - before) / (time.monotonic() - began))


def _run_with_feedback(servers: list[LoadServer]) -> None:
    running = [(server, server.begin()) for server in servers]
    began, count = time.monotonic(), GOAL_SECONDS * FEEDBACK_RATE
    for number in range(1, count + 1):
        for server, goal in running:
            server.publish_feedback(goal, number / count)
        serve_until(servers, began + number / FEEDBACK_RATE)
    for server, goal in running:
        server.end(goal, succeeds=True)
        server.serve()


def _add_history(rig: _Rig) -> None:
    rng, began = random.Random(0), time.time() - 10 * HISTORY
    with Store(rig.db, create=True) as store:
        store.add(
            Attempt(
                action=rng.choice(rig.servers).name,
                outcome=Outcome.SUCCEEDED if rng.random() < 0.8 else Outcome.FAILED,
                start=began + 10 * number,
                duration=GOAL_SECONDS * rng.lognormvariate(0, 0.2),
            )
            for number in range(HISTORY)
        )


@contextmanager
def _rig(folder: Path, count: int) -> Iterator[_Rig]:
    keep_away_from_robots()
    folder.mkdir(exist_ok=True)
    os.environ["ROS_LOG_DIR"] = str(folder)
    with ExitStack() as stack:
        client = stack.enter_context(MonitorClient())
        servers = [LoadServer(client.node, f"skill_{number}") for number in range(count)]
        for server in servers:
            stack.callback(server.close)
        processes = stack.enter_context(Processes(stack.enter_context((folder / "out").open("w"))))
        yield _Rig(folder / "experience.db", servers, client, processes)
