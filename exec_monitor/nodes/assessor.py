"""The node that answers questions about a task."""

from typing import Any, ClassVar

import exec_monitor.srv as srv
from exec_monitor.assessment import AssessmentError, UnknownActionError, assess
from exec_monitor.assessment.sources import DomainFileError, Sources
from exec_monitor.domain import DomainError
from exec_monitor.experience import StoreError
from exec_monitor.nodes import messages
from exec_monitor.nodes.base import DB_PARAMETER, Health, MonitorNode, Parameter, run


class Assessor(MonitorNode):
    """Reads the store for each question, so every stored attempt counts in the next answer."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "domain": Parameter("", "A domain file. It is read again when it changes"),
    }

    def __init__(self) -> None:
        super().__init__("assessor")
        self._sources = Sources(self.store_path, self.settings["domain"])
        reply = srv.Assess.Response
        codes: dict[type[Exception], int] = {
            UnknownActionError: reply.UNKNOWN_ACTION,
            DomainFileError: reply.INVALID_DOMAIN,
            StoreError: reply.STORE_UNAVAILABLE,
            DomainError: reply.INVALID_REQUEST,
            AssessmentError: reply.INVALID_REQUEST,
        }
        self.serve(srv.Assess, "exec_monitor/assess", self._assess, codes)
        self.get_logger().info(f"Answering from {self.store_path}")

    def health(self) -> Health:
        return Health({"store": self.store_path}, errors=self._sources.problems())

    def stop(self) -> None:
        self._sources.close()

    def _assess(self, request: Any) -> Any:
        sources = self._sources
        answer = assess(
            request.task,
            sources.store(),
            domain=sources.domain(),
            deadline=request.deadline or None,
        )
        return messages.assess_response(answer)


def main() -> None:
    """Runs the node."""
    run(Assessor)


if __name__ == "__main__":
    main()
