"""`exec-monitor import` on a made-up log, and on one ten times as long."""

import random
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.usage import resident_mb
from exec_monitor.experience import Store

SMALL, LARGE = 100_000, 1_000_000
_SECONDS = 1_800.0


def measure(_data: Path, scratch: Path) -> dict[str, float]:
    """Each is a whole run of the command, into a new store."""
    (small, small_mb), (large, large_mb) = (_import(count, scratch) for count in (SMALL, LARGE))
    return {
        "import_growth": large / small,
        "import_seconds": large,
        "import_mb_small": small_mb,
        "import_mb_large": large_mb,
        "store_bytes_an_attempt": (scratch / f"{LARGE}.db").stat().st_size / LARGE,
    }


def _import(count: int, scratch: Path) -> tuple[float, float]:
    chance, log, db = random.Random(0), scratch / f"{count}.csv", scratch / f"{count}.db"
    with log.open("w") as file:
        print("action,outcome,start,duration", file=file)
        for number in range(count):
            outcome = "success" if chance.random() < 0.8 else "failed"
            cells = f"skill_{chance.randrange(50)}", outcome, 1_700_000_000 + 10 * number
            print(*cells, f"{chance.lognormvariate(1, 0.5):.3f}", sep=",", file=file)
    command = [sys.executable, "-m", "exec_monitor.cli", "import", str(log), "--db", str(db)]
    began, peak = time.monotonic(), 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, resident_mb(process.pid))
            if time.monotonic() > began + _SECONDS:
                process.kill()
            time.sleep(0.05)
    seconds = time.monotonic() - began
    with Store(db) as store:
        assert store.extent().count == count
    return seconds, peak
