"""Predicts a task as it starts, on a thread, from the store as it was before the first goal."""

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
    """One prediction at a time. A snapshot keeps the run's own attempts out of a slow one."""

    def __init__(self, domain_path: str) -> None:
        self._domain_path = domain_path
        self._sources: tuple[Path, ReloadingAssessor] | None = None
        self._busy = threading.Lock()

    def predict(self, task: str, facts: Collection[Call], store: Path) -> "Future[Assessment]":
        """Returns once the task may start. Every fact that is not among `facts` is false."""
        answer, has_snapshot, is_done = Future[Assessment](), threading.Event(), threading.Event()

        def work() -> None:
            try:
                with self._held():
                    assessor = self._sources_of(store).assessor()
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
    def _held(self) -> Iterator[None]:
        if not self._busy.acquire(timeout=ANSWER_SECONDS + OPEN_SECONDS):
            raise BusyError("The run before was still being predicted.")
        try:
            yield
        finally:
            self._busy.release()

    def _sources_of(self, store: Path) -> ReloadingAssessor:
        if self._sources and self._sources[0] != store:
            self._sources[1].close()
            self._sources = None
        self._sources = self._sources or (store, ReloadingAssessor(store, self._domain_path))
        return self._sources[1]
