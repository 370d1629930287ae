"""Measures the sync of synthetic robots with a real PostgreSQL server that crashes meanwhile."""

import random
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from benchmarks.size import scaled
from exec_monitor.experience import Attempt, Outcome, Store, StoreError
from exec_monitor.experience.fleet import Fleet, sync

ROBOTS, ATTEMPTS, ACTIONS, AT_ONCE, CRASHES = scaled(100), 10_000, 20, 20, 3
_TIMEOUT, _DOWN_SECONDS = 1_800.0, 2.0


def measure(_data: Path, scratch: Path) -> dict[str, float]:
    """Syncs every robot, and counts what arrived. Each retries on failure, as the logger does."""
    from fixtures.postgres import Postgres, query

    ids_by_store = {scratch / f"{n}.db": _make_robot(n, scratch / f"{n}.db") for n in range(ROBOTS)}
    shutil.copy(next(iter(ids_by_store)), backup := scratch / "backup.db")
    server, batches, failures = Postgres(), threading.Semaphore(0), list[StoreError]()
    url, began = server.url(), time.monotonic()

    def keep_trying(path: Path) -> None:
        while time.monotonic() < began + _TIMEOUT:
            try:
                with Store(path) as store, Fleet(url, create=True) as fleet:
                    sync(store, fleet, receive=False, progress=lambda _: batches.release())
                return
            except StoreError as error:
                failures.append(error)
                time.sleep(0.5)

    try:
        with ThreadPoolExecutor(AT_ONCE) as pool:
            syncs = [pool.submit(keep_trying, path) for path in ids_by_store]
            for _ in range(CRASHES):
                for _ in range(ROBOTS):
                    batches.acquire(timeout=_TIMEOUT)
                server.crash()
                time.sleep(_DOWN_SECONDS)
                server.start()
            wait(syncs)
        seconds = time.monotonic() - began
        keep_trying(backup)  # It knows of no sync, so it sends all of its attempts again.
        rows = query(url, "SELECT id, robot, start FROM exec_monitor.attempts")
        stored = [row[0] for row in rows]
        ((counted, size),) = query(
            url,
            "SELECT sum(attempts), pg_total_relation_size('exec_monitor.attempts') "
            "FROM exec_monitor.totals",
        )
        query(url, "ANALYZE")
        idle, receiving = (
            _seconds_of_sync(next(iter(ids_by_store)), url, r) for r in (False, True)
        )
    finally:
        server.close()
    return {
        "fleet_missing": len(set().union(*ids_by_store.values()).difference(stored)),
        # The column of ids is unique, so a copy could only be there under another id.
        "fleet_twice": len(rows) - len({(robot, start) for _, robot, start in rows}),
        "fleet_miscounted": abs(int(counted) - len(stored)),
        "fleet_syncs_cut_off": len(failures),
        "fleet_attempts_a_second": len(stored) / seconds,
        "fleet_bytes_an_attempt": size / len(stored),
        "fleet_idle_sync_seconds": idle,
        "fleet_receive_seconds": receiving - idle,
    }


def _make_robot(number: int, path: Path) -> list[str]:
    rng = random.Random(number)
    with Store(path, create=True) as store:
        return store.add(
            Attempt(
                robot=f"robot_{number}",
                action=f"skill_{rng.randrange(ACTIONS)}",
                outcome=Outcome.SUCCEEDED if rng.random() < 0.8 else Outcome.FAILED,
                start=1_700_000_000 + 10 * count + rng.random(),
                duration=rng.lognormvariate(1, 0.5),
            )
            for count in range(ATTEMPTS)
        )


def _seconds_of_sync(path: Path, url: str, receive: bool) -> float:
    began = time.monotonic()
    with Store(path) as store, Fleet(url) as fleet:
        sync(store, fleet, receive=receive)
    return time.monotonic() - began
