"""The node that turns every action's goals into attempts, and writes the store."""

import socket
import time
from functools import partial
from typing import Any, ClassVar

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.experience import Attempt, ExperienceError, StoreError
from exec_monitor.experience.events import Event
from exec_monitor.experience.fleet.background import BackgroundSync
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.urls import is_url
from exec_monitor.experience.writer import Writer
from exec_monitor.ros import conversions as messages
from exec_monitor.ros.action_observer.annotations import GoalContexts, Verdicts
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
from exec_monitor.ros.action_observer.logger_lock import LoggerLock
from exec_monitor.ros.event_topics import EVENT_QOS, EVENT_TOPICS, event_record
from exec_monitor.ros.node import (
    DB_PARAMETER,
    RULES_PARAMETER,
    ConfigurationError,
    Health,
    MonitorNode,
    Parameter,
    run,
)

# DDS times the messages, so only results need haste: few may be asked for at once.
POLL_PERIOD, HASTY_PERIOD = 0.1, 0.02
LAST_WRITE_SECONDS = 3.0
# After a goal's end, for what its client has promised to add.
EFFECT_SECONDS, OUTCOME_SECONDS = 60.0, 2.0


class ExperienceLogger(MonitorNode):
    """Logs the goals of every action server, and attempts that are reported to it."""

    PARAMETERS: ClassVar = {
        "db": DB_PARAMETER,
        "robot": Parameter("", "The robot's name. Empty for the namespace, or else the host name"),
        "rules": RULES_PARAMETER,
        "request_results": Parameter(True, "Ask servers for each goal's result"),
        "fleet": Parameter("", "A fleet's PostgreSQL URL, with no password. Empty for none"),
        "sync_period": Parameter(60.0, "Seconds between syncs with it", (0.1, 86_400.0)),
    }

    def __init__(self) -> None:
        super().__init__("experience_logger")
        settings = self.settings
        self._robot = settings["robot"] or self.get_namespace().strip("/") or socket.gethostname()
        self._graph = GraphObserver(
            self, Rules(settings["rules"]), self._robot, request_results=settings["request_results"]
        )
        self._writer = Writer(self.store_path)
        self._writer.flush(time.monotonic())
        self._post = LoggerLock(self, self.store_path)
        self._sync: BackgroundSync | None = None
        if url := settings["fleet"]:
            if not is_url(url):
                raise ConfigurationError("'fleet' must be like postgresql://USER@HOST/DATABASE.")
            self._sync = BackgroundSync(self.store_path, url, self._robot, settings["sync_period"])
        self._hinted: set[str] = set()
        self._contexts = GoalContexts(self)
        self._verdicts = Verdicts(self)
        self._awaiting_client: list[tuple[GoalLog, ObservedGoal, float]] = []
        for kind, topic in EVENT_TOPICS.items():
            keep = partial(self._on_event, kind)
            self.create_subscription(getattr(msg, kind.__name__), topic, keep, EVENT_QOS)
        self._experience = self.create_publisher(msg.Attempt, "exec_monitor/experience", 1_000)
        codes: dict[type[Exception], str] = {
            StoreError: "STORE_UNAVAILABLE",
            ExperienceError: "INVALID_REQUEST",
        }
        self.serve(srv.Record, "exec_monitor/record", self._record, codes)
        self._timer = self.every(POLL_PERIOD, self._poll)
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
        health.warnings += filter(None, [self._post.warning()])
        if self._sync:
            health.values |= {"attempts_sent": self._sync.sent, "synced_at": self._sync.synced_at}
            if self._sync.problem:
                health.warnings.append(f"{self._sync.problem} Attempts are sent once it is back.")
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
        deadline = time.monotonic() + LAST_WRITE_SECONDS
        while self._writer.waiting and time.monotonic() < deadline:
            time.sleep(0.1)
            self._publish(self._writer.flush(time.monotonic()))
        if lost := len(self._writer.waiting):
            self.get_logger().error(f"{lost} attempts were not stored. {self._writer.problem}")
        self._writer.close()

    def _poll(self, *, wait: bool = True) -> None:
        is_ours = self._post.is_ours()
        ended = list(self._graph.poll(wait=wait)) if is_ours else []
        self._timer.timer_period_ns = 1e9 * (HASTY_PERIOD if self._graph.is_behind else POLL_PERIOD)
        for goal_id, said, delivery in self._contexts.poll():
            attempt = said.attempt_without_goal(goal_id, self._robot, self._graph.moment(delivery))
            if attempt and is_ours:
                self._writer.queue(attempt)
        self._verdicts.poll()
        for log, goal in ended:
            if goal.successor is Successor.DISPLACING and log.name.full not in self._hinted:
                self._hinted.add(log.name.full)
                self.get_logger().info(
                    f"A goal of {log.name.full} aborted just after a newer one came, so it counts "
                    "as replaced. If this server runs goals side by side, set preempts: false."
                )
        now = time.monotonic()
        waiting = self._awaiting_client + [(*entry, now) for entry in ended]
        self._awaiting_client = []
        for log, goal, since in waiting:
            told = self._contexts.by_goal.get(goal.id) or GoalContext()
            limit = max(
                EFFECT_SECONDS * told.effects_follow, OUTCOME_SECONDS * told.outcome_follows
            )
            if wait and now < since + limit:
                self._awaiting_client.append((log, goal, since))
                continue
            try:
                self._contexts.by_goal.pop(goal.id, None)
                self._writer.queue(log.attempt(goal, told, self._verdicts.preemption(goal.id)))
            except ExperienceError as error:
                self.get_logger().warning(f"A goal of {log.name.full} was not logged: {error}")
        self._publish(self._writer.flush(time.monotonic()))

    def _on_event(self, kind: type[Event], message: Any) -> None:
        if event := event_record(kind, message):
            self._writer.events.append(event)

    def _record(self, request: Any) -> Any:
        now = self._graph.now()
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
