"""The node that answers questions about a task."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from rclpy.task import Future

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.assessment import AssessmentError, Question, UnknownActionError
from exec_monitor.assessment.explain_worker import ExplainWorker
from exec_monitor.assessment.reloading import AssessorPool, ReloadingAssessor
from exec_monitor.common.errors import BusyError, MissingExtraError
from exec_monitor.common.extras import require_extra
from exec_monitor.domain import DomainError
from exec_monitor.domain.reloading import DomainFileError
from exec_monitor.experience import StoreError
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.cpu_budget import CpuBudget
from exec_monitor.ros.node import DB_PARAMETER, DOMAIN_PARAMETER, LATCHED, Health, MonitorNode, run
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage
from exec_monitor.ros.workers import Workers

THREADS = 3
_STATE_SECONDS = 5.0  # It is published every second.
T = TypeVar("T")
_ERRORS: dict[type[Exception], str] = {
    UnknownActionError: "UNKNOWN_ACTION",
    MissingExtraError: "MISSING_EXTRA",
    TimeoutError: "TIMED_OUT",
    DomainFileError: "INVALID_DOMAIN",
    StoreError: "STORE_UNAVAILABLE",
    DomainError: "INVALID_REQUEST",
    AssessmentError: "INVALID_REQUEST",
}


class AssessorNode(MonitorNode):
    """Reads what is new in the store for each question, so every stored attempt counts."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "domain": DOMAIN_PARAMETER,
    }

    def __init__(self) -> None:
        super().__init__("assessor")
        self._pool = AssessorPool(self.store_path, self.settings["domain"], THREADS)
        self._workers = Workers(self, THREADS)
        self._health, self._allowance = Health({"store": self.store_path}), CpuBudget()
        self._explaining: tuple[ExplainWorker, Future] | None = None
        self._state = PolledSubscription(
            self, msg.WorldState, "exec_monitor/state", LATCHED, raw=False
        )
        self._latest_state: ReceivedMessage | None = None
        self.serve(srv.Assess, "exec_monitor/assess", self._assess, _ERRORS)
        self.serve(srv.Explain, "exec_monitor/explain", self._explain, _ERRORS)
        self.serve(srv.Overview, "exec_monitor/overview", self._overview, _ERRORS)
        self._timer = self.every(0.2, self._poll_explanation)
        self._timer.cancel()
        self.get_logger().info(f"Answering from {self.store_path}")

    def health(self) -> Health:
        with self._pool.first() as sources, self._allowance.spending():
            if sources and self._allowance.has_some:
                self._health = Health({"store": self.store_path})
                try:
                    self._health.warnings = sources.assessor().recent_drift()
                except (StoreError, DomainFileError) as error:
                    self._health.errors.append(str(error))
        return self._health

    def stop(self) -> None:
        if self._explaining:
            self._explaining[0].close()
        self._workers.close()
        self._pool.close()

    def _known_facts(self) -> list[str]:
        """What `world_state` holds, unless it has fallen silent."""
        self._latest_state = next(reversed(self._state.take()), self._latest_state)
        if not self._latest_state or time.time() > self._latest_state.received + _STATE_SECONDS:
            return []
        facts = (fact for fact in self._latest_state.message.facts if fact.answer != fact.NOT_SEEN)
        return [f"{'not ' * (fact.answer == fact.FALSE)}{fact.fact}" for fact in facts]

    async def _work(self, work: Callable[[ReloadingAssessor], T]) -> T:
        def with_sources() -> T:
            with self._pool.any() as sources:
                return work(sources)

        return await self._workers.run(with_sources)

    async def _assess(self, request: Any) -> Any:
        request.deadline = request.deadline or float("nan")
        question, known = read_message(Question, request), self._known_facts()
        answer = await self._work(lambda sources: sources.assessor().assess(question, known=known))
        if answer.duration and not request.percentiles:
            answer = replace(answer, duration=replace(answer.duration, percentiles=()))
        return fill_message(srv.Assess.Response(), answer)

    async def _overview(self, _request: Any) -> Any:
        return fill_message(srv.Overview.Response(), await self._work(ReloadingAssessor.overview))

    async def _explain(self, request: Any) -> Any:
        require_extra("explain")
        domain = await self._work(lambda sources: sources.assessor().domain)
        if self._explaining:
            raise BusyError("Another explanation is being worked out. Ask again when it is done.")
        worker = ExplainWorker(request.task, self.store_path, domain, request.context)
        self._explaining = worker, (done := Future())
        self._timer.reset()
        answer = await done
        if isinstance(answer, Exception):
            raise answer
        return fill_message(srv.Explain.Response(), answer)

    def _poll_explanation(self) -> None:
        if self._explaining and (answer := self._explaining[0].poll()):
            (worker, done), self._explaining = self._explaining, None
            worker.close()
            self._timer.cancel()
            done.set_result(answer)


def main() -> None:
    """Runs the node."""
    run(AssessorNode)


if __name__ == "__main__":
    main()
