"""The node that turns every action's goals into attempts, and writes the store."""

import socket
import time
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.experience import Attempt, ExperienceError, StoreError
from exec_monitor.experience.events import Event
from exec_monitor.experience.fleet.exchange import BackgroundSync
from exec_monitor.experience.logger import EndedGoals, StoreWriter
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.urls import is_url
from exec_monitor.ros import conversions
from exec_monitor.ros.action_observer.annotations import GoalContexts, Verdicts
from exec_monitor.ros.action_observer.executive_observer import ExecutiveObserver
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
from exec_monitor.ros.action_observer.logger_lock import LoggerLock
from exec_monitor.ros.event_topics import EVENT_QOS, EVENT_TOPICS, event_record
from exec_monitor.ros.node import (
    DB_PARAMETER,
    DOMAIN_PARAMETER,
    RULES_PARAMETER,
    ConfigurationError,
    Health,
    MonitorNode,
    Parameter,
    run,
)

# DDS timestamps the messages, so polling can be slow. It speeds up while goals wait for their
# results, because only a few results may be requested at a time.
POLL_PERIOD, FAST_POLL_PERIOD = 0.1, 0.02
SHUTDOWN_WRITE_TIMEOUT = 3.0
_RECORD_ERROR_CODES: dict[type[Exception], str] = {
    StoreError: "STORE_UNAVAILABLE",
    ExperienceError: "INVALID_REQUEST",
}


class ExperienceLogger(MonitorNode):
    """Logs every action server's goals, the steps of other executives, and reported attempts."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "robot": Parameter("", "The robot's name. Empty for the namespace, or else the host name"),
        "rules": RULES_PARAMETER,
        "domain": DOMAIN_PARAMETER,
        "request_results": Parameter(True, "Ask servers for each goal's result"),
        "fleet": Parameter("", "A fleet's PostgreSQL URL, with no password. Empty for none"),
        "sync_period": Parameter(60.0, "Seconds between syncs with the fleet", (0.1, 86_400.0)),
    }

    def __init__(self) -> None:
        super().__init__("experience_logger")
        settings = self.settings
        self._robot = settings["robot"] or self.get_namespace().strip("/") or socket.gethostname()
        rules = Rules(settings["rules"])
        self._graph = GraphObserver(
            self,
            rules,
            self._robot,
            request_results=settings["request_results"],
            domain=settings["domain"],
        )
        self._executives = ExecutiveObserver(self, rules, self._robot, self._graph.moment)
        self._writer = StoreWriter(self.store_path)
        self._writer.flush(time.monotonic())  # Creates the store.
        self._lock = LoggerLock(self, self.store_path)
        self._sync = self._start_sync(settings["fleet"], settings["sync_period"])
        self._contexts = GoalContexts(self)
        self._verdicts = Verdicts(self)
        self._ended = EndedGoals(
            self._contexts.by_goal,
            self._verdicts.preemption_reason,
            inform=self.get_logger().info,
            warn=self.get_logger().warning,
        )
        for kind, topic in EVENT_TOPICS.items():
            on_event = partial(self._on_event, kind)
            self.create_subscription(getattr(msg, kind.__name__), topic, on_event, EVENT_QOS)
        self._experience = self.create_publisher(msg.Attempt, "exec_monitor/experience", 1_000)
        self.serve(srv.Record, "exec_monitor/record", self._record, _RECORD_ERROR_CODES)
        self._timer = self.every(POLL_PERIOD, self._poll)
        self.get_logger().info(f"Logging robot {self._robot!r} to {self.store_path}")

    def health(self) -> Health:
        """Reports on the store, the observed actions and the sync."""
        writer = self._writer
        health = Health(warnings=[*self._graph.warnings(), *self._executives.warnings()])
        health.values = {
            "store": writer.path,
            "actions": ", ".join(sorted(self._graph.watchers)),
            "executives": ", ".join(sorted(name for name, _ in self._executives.topics)),
            "executive_notes": " ".join(self._executives.notes()),
            "feature_notes": " ".join(self._graph.notes()),
            "attempts_written": writer.written,
            "attempts_waiting": len(writer.waiting),
            "attempts_dropped": writer.dropped,
        }
        health.warnings += filter(None, [self._lock.warning()])
        if self._sync:
            health.values |= {"attempts_sent": self._sync.sent, "synced_at": self._sync.synced_at}
            if self._sync.problem:
                health.warnings.append(f"{self._sync.problem} Attempts are sent once it is back.")
            health.warnings += filter(None, [self._sync.warning])
        if writer.dropped:
            health.warnings.append("Attempts were dropped while the store could not be written.")
        if writer.problem:
            health.errors.append(f"{writer.problem} Attempts wait in memory meanwhile.")
        return health

    def stop(self) -> None:
        """Writes the goals that have ended. Running ones are left for the next start to see."""
        if self._sync:
            self._sync.stop()
        self._poll(wait=False)
        self._publish(self._writer.drain(SHUTDOWN_WRITE_TIMEOUT))
        if lost := len(self._writer.waiting):
            self.get_logger().error(f"{lost} attempts were not stored. {self._writer.problem}")
        self._writer.close()

    def _start_sync(self, url: str, period: float) -> BackgroundSync | None:
        if url and not is_url(url):
            raise ConfigurationError("'fleet' must be like postgresql://USER@HOST/DATABASE.")
        return BackgroundSync(self.store_path, url, self._robot, period) if url else None

    def _poll(self, *, wait: bool = True) -> None:
        has_lock = self._lock.acquire()
        ended = list(self._graph.poll(wait=wait)) if has_lock else []
        period = FAST_POLL_PERIOD if self._graph.awaits_results else POLL_PERIOD
        self._timer.timer_period_ns = 1e9 * period
        for goal_id, context, received in self._contexts.poll():
            at = self._graph.moment(received)
            attempt = context.attempt_without_goal(goal_id, self._robot, at)
            if attempt and has_lock:
                self._writer.queue(attempt)
        self._verdicts.poll()
        now = time.monotonic()
        self._ended.add(ended, now)
        for attempt in self._ended.take_attempts(now, wait=wait):
            self._writer.queue(attempt)
        for attempt in self._executives.poll(self._graph.actions, wait=wait) if has_lock else ():
            self._writer.queue(attempt)
        self._publish(self._writer.flush(time.monotonic()))

    def _on_event(self, kind: type[Event], message: Any) -> None:
        if event := event_record(kind, message):
            self._writer.events.append(event)

    def _record(self, request: Any) -> Any:
        now = self._graph.now()
        attempt = conversions.recorded_attempt(request.attempt, self._robot, now)
        # A leaf that has its server's name would count each goal twice.
        if not (attempt.is_leaf and attempt.action in self._graph.actions):
            self._publish(self._writer.write([attempt]))
        return srv.Record.Response(id=attempt.id)

    def _publish(self, stored: Iterable[Attempt]) -> None:
        for attempt in stored:
            self._experience.publish(conversions.attempt_message(attempt))


def main() -> None:
    """Runs the node."""
    run(ExperienceLogger)


if __name__ == "__main__":
    main()
