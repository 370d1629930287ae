"""The node that answers questions about a task."""

from dataclasses import replace
from typing import Any, ClassVar

from rclpy.task import Future

import exec_monitor.srv as srv
from exec_monitor.assessment import AssessmentError, Question, UnknownActionError
from exec_monitor.assessment.errors import MissingExtraError
from exec_monitor.assessment.extras import require_extra
from exec_monitor.assessment.sources import DomainFileError, Sources
from exec_monitor.domain import DomainError
from exec_monitor.experience import StoreError
from exec_monitor.nodes import records
from exec_monitor.nodes.base import (
    DB_PARAMETER,
    DOMAIN_PARAMETER,
    Health,
    MonitorNode,
    run,
)
from exec_monitor.nodes.explain_worker import BusyError, ExplainWorker

_ERRORS: dict[type[Exception], str] = {
    UnknownActionError: "UNKNOWN_ACTION",
    MissingExtraError: "MISSING_EXTRA",
    BusyError: "BUSY",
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
        self._sources = Sources(self.store_path, self.settings["domain"])
        self._explaining: tuple[ExplainWorker, Future] | None = None
        self.serve(srv.Assess, "exec_monitor/assess", self._assess, _ERRORS)
        self.serve(srv.Explain, "exec_monitor/explain", self._explain, _ERRORS)
        self.every(0.2, self._poll_explanation)
        self.get_logger().info(f"Answering from {self.store_path}")

    def health(self) -> Health:
        health = Health({"store": self.store_path})
        try:
            health.warnings = self._sources.assessor().recent_drift()
        except (StoreError, DomainFileError) as error:
            health.errors.append(str(error))
        return health

    def stop(self) -> None:
        if self._explaining:
            self._explaining[0].close()
        self._sources.close()

    def _assess(self, request: Any) -> Any:
        request.deadline = request.deadline or float("nan")
        answer = self._sources.assessor().assess(records.read(Question, request))
        if answer.duration and not request.percentiles:
            answer = replace(answer, duration=replace(answer.duration, percentiles=()))
        return records.fill(srv.Assess.Response(), answer)

    async def _explain(self, request: Any) -> Any:
        require_extra("explain")
        if self._explaining:
            raise BusyError("Another explanation is being worked out. Ask again when it is done.")
        domain, done = self._sources.assessor().domain, Future()
        worker = ExplainWorker(request.task, self.store_path, domain, request.context)
        self._explaining = worker, done
        answer = await done
        if isinstance(answer, Exception):
            raise answer
        return records.fill(srv.Explain.Response(), answer)

    def _poll_explanation(self) -> None:
        if self._explaining and (answer := self._explaining[0].poll()):
            (worker, done), self._explaining = self._explaining, None
            worker.close()
            done.set_result(answer)


def main() -> None:
    """Runs the node."""
    run(AssessorNode)


if __name__ == "__main__":
    main()
