"""The node that proposes the next goal and its plan, and ranks recovery options."""

from functools import partial
from typing import Any, ClassVar

import exec_monitor.srv as srv
from exec_monitor.assessment import AssessmentError
from exec_monitor.domain import DomainError
from exec_monitor.domain.reloading import DomainFileError, ReloadingDomain
from exec_monitor.recovery.advisor import ASK_WEIGHT, RULES
from exec_monitor.recovery.options import RecoveryRequest
from exec_monitor.recovery.planner import TIME_LIMIT
from exec_monitor.recovery.service import PREDICTORS, RecoveryService
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.node import (
    DB_PARAMETER,
    DOMAIN_PARAMETER,
    Health,
    MonitorNode,
    Parameter,
    run,
)
from exec_monitor.ros.workers import Workers


class RecoveryNode(MonitorNode):
    """Serves `exec_monitor/recover`. It only advises, and never moves the robot.

    Planning runs on another thread, so that the node keeps publishing its diagnostics.
    """

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "domain": DOMAIN_PARAMETER,
        "predictor": Parameter(
            "auto",
            "The goal predictor. `auto` uses a trained network only if it beat counting",
            PREDICTORS,
        ),
        "rule": Parameter(
            "look_ahead", "How a recovery is chosen. `next_goal` is the paper's rule", tuple(RULES)
        ),
        "plan_timeout": Parameter(
            TIME_LIMIT, "Seconds that the planner may take for one plan", (0.1, 100.0)
        ),
        "ask_weight": Parameter(
            ASK_WEIGHT,
            "Scales the value of asking a person, so that the robot tries first",
            (0.0, 1.0),
        ),
    }

    def __init__(self) -> None:
        super().__init__("recovery")
        settings = self.settings
        self._domain = ReloadingDomain(settings["domain"])
        self._service = RecoveryService(
            self.store_path,
            predictor=settings["predictor"],
            time_limit=settings["plan_timeout"],
            ask_weight=settings["ask_weight"],
            rule=settings["rule"],
        )
        self._workers = Workers(self, 1)
        codes: dict[type[Exception], str] = {
            DomainFileError: "INVALID_DOMAIN",
            DomainError: "INVALID_REQUEST",
            AssessmentError: "INVALID_REQUEST",
        }
        self.serve(srv.Recover, "exec_monitor/recover", self._recover, codes)

    def health(self) -> Health:
        health = Health({"store": self.store_path, "predictor": self._service.predictor_name})
        health.warnings = list(self._service.problems)
        try:
            self._domain.current()
        except DomainFileError as error:
            health.errors.append(str(error))
        return health

    def stop(self) -> None:
        self._workers.close()
        self._service.close()

    async def _recover(self, request: Any) -> Any:
        parsed = read_message(RecoveryRequest, request)
        work = partial(self._service.propose, self._domain.current(), parsed)
        return fill_message(srv.Recover.Response(), await self._workers.run(work))


def main() -> None:
    """Runs the node."""
    run(RecoveryNode)


if __name__ == "__main__":
    main()
