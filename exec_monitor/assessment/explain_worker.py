"""Runs `explain` in a separate process, so that its imports and its CPU time delay nothing else."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

from exec_monitor.assessment.explaining import Explanation, explain
from exec_monitor.common.errors import BusyError
from exec_monitor.domain import Domain
from exec_monitor.experience import Store

TIME_LIMIT = 120.0


class ExplainWorker:
    """Computes one explanation at a time, each in a new process."""

    def __init__(self, db: Path) -> None:
        self._db = db
        self._busy = threading.Lock()
        self._process: BaseProcess | None = None

    def explain(self, task: str, domain: Domain, context: Sequence[str]) -> Explanation:
        """Waits up to `TIME_LIMIT` for the explanation. Raises at once if another is under way."""
        if not self._busy.acquire(blocking=False):
            raise BusyError("Another explanation is being computed. Ask again when it is done.")
        try:
            answer = self._in_process(task, domain, list(context))
        finally:
            self.close()
            self._busy.release()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        """Ends the process, if there is one."""
        process, self._process = self._process, None
        if process:
            process.kill()
            process.join(5)

    def _in_process(self, task: str, domain: Domain, context: list[str]) -> Explanation | Exception:
        # Forking would copy the middleware's locks without its threads.
        spawning = multiprocessing.get_context("spawn")
        receiver, sender = spawning.Pipe(duplex=False)
        arguments = sender, task, self._db, domain, context
        with receiver:
            with sender:
                process = spawning.Process(target=_work, args=arguments, daemon=True)
                process.start()
                self._process = process
            if not receiver.poll(TIME_LIMIT):
                raise TimeoutError(
                    f"No explanation in {TIME_LIMIT:.0f} s. Ask about fewer actions."
                )
            try:
                answer: Explanation | Exception = receiver.recv()
            except EOFError:
                raise RuntimeError("the process that explains has died") from None
        return answer


def _work(pipe: Connection, task: str, db: Path, domain: Domain, context: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.alarm(2 * int(TIME_LIMIT))  # In case the node is killed, and cannot end this process.
    os.nice(10)
    try:
        with Store(db) as store:
            pipe.send(explain(task, store, domain, context=context))
    except Exception as error:
        pipe.send(error)
