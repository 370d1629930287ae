"""Runs `explain` in a process of its own, where its libraries and its seconds hold up nothing."""

import multiprocessing
import os
import signal
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path

from exec_monitor.assessment import Explanation, explain
from exec_monitor.domain import Domain
from exec_monitor.experience import Store

TIME_LIMIT = 120.0


class ExplainWorker:
    """One explanation under way."""

    def __init__(self, task: str, db: Path, domain: Domain, context: Sequence[str]) -> None:
        # Forking would copy the middleware's locks without its threads.
        spawning = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawning.Pipe(duplex=False)
        self._process = spawning.Process(
            target=_work, args=(theirs, task, db, domain, list(context)), daemon=True
        )
        self._process.start()
        theirs.close()
        self._deadline = time.monotonic() + TIME_LIMIT

    def poll(self) -> Explanation | Exception | None:
        """The answer or the error, once there is one."""
        if self._pipe.poll():
            try:
                answer: Explanation | Exception = self._pipe.recv()
            except EOFError:
                return RuntimeError("the process that explains has died")
            return answer
        if time.monotonic() > self._deadline:
            return TimeoutError(f"No explanation in {TIME_LIMIT:.0f} s. Ask about fewer actions.")
        return None

    def close(self) -> None:
        """Ends the process."""
        self._process.kill()
        self._process.join(5)
        self._pipe.close()


def _work(pipe: Connection, task: str, db: Path, domain: Domain, context: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.alarm(2 * int(TIME_LIMIT))  # In case the node is killed, and cannot end us.
    os.nice(10)
    try:
        with Store(db) as store:
            pipe.send(explain(task, store, domain, context=context))
    except Exception as error:
        pipe.send(error)
