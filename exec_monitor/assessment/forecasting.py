"""Predicts each task that the executor starts, without delaying the start."""

import threading
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

from exec_monitor.assessment.answer import Assessment
from exec_monitor.assessment.reloading import ReloadingAssessor
from exec_monitor.common.errors import BusyError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground

# The longest that a start waits for its prediction, and for the store to be opened for that.
ANSWER_SECONDS, OPEN_SECONDS = 0.2, 0.3


class Forecaster:
    """Assesses one task at a time, on a thread.

    It reads a snapshot of the store, so that a slow prediction cannot see the run's own attempts.
    """

    def __init__(self, domain_path: str) -> None:
        self._domain_path = domain_path
        self._reloading: tuple[Path, ReloadingAssessor] | None = None
        self._busy = threading.Lock()

    def predict(self, task: str, facts: Collection[Call], store: Path) -> "Future[Assessment]":
        """Starts a prediction, and returns as soon as the task may start.

        Every fact that is not among `facts` is false.
        """
        answer, has_snapshot, is_done = Future[Assessment](), threading.Event(), threading.Event()

        def work() -> None:
            try:
                with self._exclusive():
                    assessor = self._reloading_for(store).assessor()
                    with assessor.store.snapshot():
                        assessor.store.extent()  # The first read fixes the snapshot.
                        has_snapshot.set()
                        false = (f"not {fact}" for fact in ground(task, assessor.domain).facts)
                        answer.set_result(assessor.assess(task, known=[*false, *map(str, facts)]))
            except Exception as error:
                answer.set_exception(error)
            finally:
                has_snapshot.set()
                is_done.set()

        threading.Thread(target=work, daemon=True).start()
        if is_done.wait(ANSWER_SECONDS) or has_snapshot.wait(OPEN_SECONDS):
            return answer
        late = Future[Assessment]()
        late.set_exception(BusyError("The store could not be read before the start."))
        return late

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        if not self._busy.acquire(timeout=ANSWER_SECONDS + OPEN_SECONDS):
            raise BusyError("The run before was still being predicted.")
        try:
            yield
        finally:
            self._busy.release()

    def _reloading_for(self, store: Path) -> ReloadingAssessor:
        if self._reloading and self._reloading[0] != store:
            self._reloading[1].close()
            self._reloading = None
        self._reloading = self._reloading or (store, ReloadingAssessor(store, self._domain_path))
        return self._reloading[1]
