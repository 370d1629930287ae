"""The node that turns every action's goals into attempts, and writes the store."""

import socket
import time
from collections import OrderedDict
from typing import Any, ClassVar

from rclpy.qos import QoSProfile

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.experience import Attempt, ExperienceError, StoreError
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.writer import Writer
from exec_monitor.nodes import messages
from exec_monitor.nodes.base import DB_PARAMETER, Health, MonitorNode, Parameter, run
from exec_monitor.nodes.graph_watcher import GraphWatcher
from exec_monitor.nodes.polling import Delivery, Inbox

POLL_PERIOD = 0.02
MAX_CONTEXTS = 5_000
LAST_WRITE_SECONDS = 3.0


class ExperienceLogger(MonitorNode):
    """Logs the goals of every action server, and attempts that are reported to it."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "robot": Parameter("", "The robot's name. Empty for the namespace, or else the host name"),
        "rules": Parameter("", "A file of outcome rules and of actions to include or exclude"),
        "request_results": Parameter(True, "Ask servers for each goal's result"),
    }

    def __init__(self) -> None:
        super().__init__("experience_logger")
        settings = self.settings
        self._robot = settings["robot"] or self.get_namespace().strip("/") or socket.gethostname()
        self._graph = GraphWatcher(
            self, Rules(settings["rules"]), self._robot, request_results=settings["request_results"]
        )
        self._writer = Writer(self.store_path)
        self._writer.flush(time.monotonic())
        self._goal_contexts: OrderedDict[bytes, GoalContext] = OrderedDict()
        self._context_inbox = Inbox(
            self, msg.GoalContext, "exec_monitor/goal_context", QoSProfile(depth=1_000), raw=False
        )
        self._experience = self.create_publisher(msg.Attempt, "exec_monitor/experience", 1_000)
        codes: dict[type[Exception], str] = {
            StoreError: "STORE_UNAVAILABLE",
            ExperienceError: "INVALID_REQUEST",
        }
        self.serve(srv.Record, "exec_monitor/record", self._record, codes)
        self.every(POLL_PERIOD, self._poll)
        self.get_logger().info(f"Logging robot {self._robot!r} to {self.store_path}")

    def health(self) -> Health:
        writer = self._writer
        health = Health(warnings=list(self._graph.warnings()))
        health.values = {
            "store": writer.path,
            "actions": ", ".join(sorted(self._graph.watchers)),
            "attempts_written": writer.written,
            "attempts_waiting": len(writer.waiting),
            "attempts_dropped": writer.dropped,
        }
        if writer.problem:
            health.errors.append(f"{writer.problem} Attempts wait in memory meanwhile.")
        return health

    def stop(self) -> None:
        """Writes the goals that have ended. Running ones are left for the next start to see."""
        self._poll(wait=False)
        deadline = time.monotonic() + LAST_WRITE_SECONDS
        while self._writer.waiting and time.monotonic() < deadline:
            time.sleep(0.1)
            self._publish(self._writer.flush(time.monotonic()))
        if lost := len(self._writer.waiting):
            self.get_logger().error(f"{lost} attempts were not stored. {self._writer.problem}")
        self._writer.close()

    def _poll(self, *, wait: bool = True) -> None:
        ended = list(self._graph.poll(wait=wait))
        for delivery in self._context_inbox.take():
            self._keep_context(delivery.message)
        for log, goal in ended:
            try:
                self._writer.queue(log.attempt(goal, self._goal_contexts.pop(goal.id, None)))
            except ExperienceError as error:
                self.get_logger().warning(f"A goal of {log.name.full} was not logged: {error}")
        self._publish(self._writer.flush(time.monotonic()))

    def _keep_context(self, message: Any) -> None:
        try:
            self._goal_contexts[bytes(message.goal_id.uuid)] = GoalContext.from_message(message)
        except ExperienceError as error:
            self.get_logger().warning(f"A goal_context message was ignored: {error}")
        if len(self._goal_contexts) > MAX_CONTEXTS:
            self._goal_contexts.popitem(last=False)

    def _record(self, request: Any) -> Any:
        now = self._graph.moment(Delivery(request, time.time(), time.time()))
        attempt = messages.recorded_attempt(request.attempt, self._robot, now)
        self._publish(self._writer.write([attempt]))
        return srv.Record.Response(id=attempt.id)

    def _publish(self, stored: list[Attempt]) -> None:
        for attempt in stored:
            self._experience.publish(messages.attempt_message(attempt))


def main() -> None:
    """Runs the node."""
    run(ExperienceLogger)


if __name__ == "__main__":
    main()
