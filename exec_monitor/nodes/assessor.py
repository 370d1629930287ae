"""Runs the node that serves `assess`, `explain`, `overview` and `places`."""

import time
from dataclasses import replace
from typing import Any, ClassVar

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.assessment import AssessmentError, Question, UnknownActionError
from exec_monitor.assessment.explain_worker import ExplainWorker
from exec_monitor.assessment.reloading import AssessorPool
from exec_monitor.common.errors import MissingExtraError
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
_STATE_SECONDS = 5.0  # The world state is published every second, and is stale after this.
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
    """Answers questions about tasks, each from all the attempts that the store has by then."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "domain": DOMAIN_PARAMETER,
    }

    def __init__(self) -> None:
        super().__init__("assessor")
        self._pool = AssessorPool(self.store_path, self.settings["domain"], THREADS)
        self._workers = Workers(self, THREADS)
        # The second thread is there to refuse a second question while the first is waiting.
        self._explain_threads = Workers(self, 2)
        self._explainer = ExplainWorker(self.store_path)
        self._health, self._cpu_budget = Health({"store": self.store_path}), CpuBudget()
        self._state = PolledSubscription(
            self, msg.WorldState, "exec_monitor/state", LATCHED, raw=False
        )
        self._latest_state: ReceivedMessage | None = None
        self.serve(srv.Assess, "exec_monitor/assess", self._assess, _ERRORS)
        self.serve(srv.Explain, "exec_monitor/explain", self._explain, _ERRORS)
        self.serve(srv.Overview, "exec_monitor/overview", self._overview, _ERRORS)
        self.serve(srv.Places, "exec_monitor/places", self._places, _ERRORS)
        self.get_logger().info(f"Answering from {self.store_path}")

    def health(self) -> Health:
        """Reports drift. The last report stands while the assessor or the CPU is busy."""
        values: dict[str, object] = {"store": self.store_path}
        with self._cpu_budget.spending():
            try:
                if (
                    self._cpu_budget.has_time_left
                    and (drift := self._pool.recent_drift()) is not None
                ):
                    self._health = Health(values, warnings=drift)
            except (StoreError, DomainFileError) as error:
                self._health = Health(values, errors=[str(error)])
        return self._health

    def stop(self) -> None:
        self._explain_threads.close()
        self._explainer.close()
        self._workers.close()
        self._pool.close()

    def _known_facts(self) -> list[str]:
        """Returns the facts that `world_state` has published, unless they are stale."""
        self._latest_state = next(reversed(self._state.take()), self._latest_state)
        if not self._latest_state or time.time() > self._latest_state.received + _STATE_SECONDS:
            return []
        facts = (fact for fact in self._latest_state.message.facts if fact.answer != fact.NOT_SEEN)
        return [f"{'not ' * (fact.answer == fact.FALSE)}{fact.fact}" for fact in facts]

    async def _assess(self, request: Any) -> Any:
        request.deadline = request.deadline or float("nan")
        question, known = read_message(Question, request), self._known_facts()
        answer = await self._workers.run(lambda: self._pool.assess(question, known))
        if answer.duration and not request.percentiles:
            answer = replace(answer, duration=replace(answer.duration, percentiles=()))
        return fill_message(srv.Assess.Response(), answer)

    async def _overview(self, _request: Any) -> Any:
        return fill_message(srv.Overview.Response(), await self._workers.run(self._pool.overview))

    async def _places(self, _request: Any) -> Any:
        return fill_message(srv.Places.Response(), await self._workers.run(self._pool.site_map))

    async def _explain(self, request: Any) -> Any:
        require_extra("explain")
        domain = await self._workers.run(self._pool.domain)
        answer = await self._explain_threads.run(
            lambda: self._explainer.explain(request.task, domain, request.context)
        )
        return fill_message(srv.Explain.Response(), answer)


def main() -> None:
    """Runs the node."""
    run(AssessorNode)


if __name__ == "__main__":
    main()
