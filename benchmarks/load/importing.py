"""Measures `exec-monitor import` on a synthetic log, and on one ten times as long."""

import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

from benchmarks.usage import resident_mb
from exec_monitor.experience import Store

SMALL, LARGE = 100_000, 1_000_000
_TIMEOUT = 1_800.0


def measure(_data: Path, scratch: Path) -> dict[str, float]:
    """Times whole runs of the command, each into a new store, and records their peak memory.

    A computer's speed drifts, so the small import is repeated beside the large one while it lasts.
    """
    small_log, large_log = (_synthetic_log(count, scratch) for count in (SMALL, LARGE))
    smalls: list[tuple[float, float]] = []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(_import, large_log, scratch / "large.db", LARGE)
        while not smalls or not running.done():
            smalls.append(_import(small_log, scratch / f"small{len(smalls)}.db", SMALL))
    large, large_mb = running.result()
    seconds, small_mb = zip(*smalls[:-1] or smalls, strict=True)  # The last ran partly alone.
    return {
        "import_growth": large / fmean(seconds),
        "import_seconds": large,
        "import_seconds_small_least": min(seconds),
        "import_seconds_small_most": max(seconds),
        "import_mb_small": max(small_mb),
        "import_mb_large": large_mb,
        "store_bytes_an_attempt": (scratch / "large.db").stat().st_size / LARGE,
    }


def _synthetic_log(count: int, scratch: Path) -> Path:
    rng, log = random.Random(0), scratch / f"{count}.csv"
    with log.open("w") as file:
        print("action,outcome,start,duration", file=file)
        for number in range(count):
            outcome = "success" if rng.random() < 0.8 else "failed"
            cells = f"skill_{rng.randrange(50)}", outcome, 1_700_000_000 + 10 * number
            print(*cells, f"{rng.lognormvariate(1, 0.5):.3f}", sep=",", file=file)
    return log


def _import(log: Path, db: Path, count: int) -> tuple[float, float]:
    command = [sys.executable, "-m", "exec_monitor.cli", "import", str(log), "--db", str(db)]
    began, peak = time.monotonic(), 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, resident_mb(process.pid))
            if time.monotonic() > began + _TIMEOUT:
                process.kill()
            time.sleep(0.05)
    seconds = time.monotonic() - began
    with Store(db) as store:
        assert store.extent().count == count
    return seconds, peak
