"""The `world_state` node, which holds the facts and answers whether they hold."""

from typing import Any, ClassVar

from rclpy.qos import QoSProfile
from rclpy.task import Future

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.reloading import DomainFileError, ReloadingDomain
from exec_monitor.domain.sensors import Sensor
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.node import DOMAIN_PARAMETER, LATCHED, Health, MonitorNode, run
from exec_monitor.ros.polling import PolledSubscription
from exec_monitor.ros.service_call import ServiceClient
from exec_monitor.ros.topic_sensor import SensorTopic
from exec_monitor.world_state.fact_store import Fact, FactReport
from exec_monitor.world_state.tracker import FactTracker, parse_check

POLL_SECONDS = 0.05
LOOK_TIMEOUT = 10.0
_FACTS_TOPIC = "exec_monitor/facts"
_LOOK_SERVICE = srv.Check, "exec_monitor/look"


class WorldStateNode(MonitorNode):
    """Collects facts from other nodes, from sensor topics and, on request, from the camera."""

    PARAMETERS: ClassVar = {"domain": DOMAIN_PARAMETER}

    def __init__(self) -> None:
        super().__init__("world_state")
        self._domain_file, self._domain = ReloadingDomain(self.settings["domain"]), Domain()
        self._tracker = FactTracker(self._publish_fact)
        self._topics: list[SensorTopic] = []
        self._domain_problem = self._look_problem = ""
        self._next_poll: Future | None = None  # Checks that wait for the camera await this.
        self._reports = PolledSubscription(
            self, msg.Facts, _FACTS_TOPIC, QoSProfile(depth=1_000), raw=False
        )
        self._facts_publisher = self.create_publisher(msg.Facts, _FACTS_TOPIC, 100)
        self._state_publisher = self.create_publisher(msg.WorldState, "exec_monitor/state", LATCHED)
        self._look = ServiceClient(self, *_LOOK_SERVICE, probe=_LOOK_SERVICE)
        self._refresh()
        self.every(POLL_SECONDS, self._poll)
        self.every(1.0, self._refresh)
        self.serve(srv.Check, "exec_monitor/check", self._check, {DomainError: "INVALID_REQUEST"})

    def health(self) -> Health:
        warnings = [*(topic.problem for topic in self._topics), self._look_problem]
        values: dict[str, object] = {"has_perception": self._look.is_ready}
        errors = [self._domain_problem] if self._domain_problem else []
        return Health(values, list(filter(None, warnings)), errors)

    def _refresh(self) -> None:
        """Follows the domain file and the ROS graph, and publishes again for late subscribers."""
        try:
            self._use_domain(self._domain_file.current())
            self._domain_problem = ""
        except DomainFileError as error:
            self._domain_problem = str(error)
        for topic in self._topics:
            topic.discover()
            for sensor in topic.sensors:
                if topic.is_published:
                    self._tracker.announce(sensor)
                else:
                    self._tracker.lose(sensor)
        self._tracker.has_changed = True

    def _use_domain(self, domain: Domain) -> None:
        if domain.sensors != self._domain.sensors:
            for topic in self._topics:
                topic.close()
            self._tracker.forget_readings()
            by_topic: dict[str, list[Sensor]] = {}
            for sensor in domain.sensors:
                by_topic.setdefault(sensor.topic, []).append(sensor)
            self._topics = [SensorTopic(self, name, sensors) for name, sensors in by_topic.items()]
        self._domain = domain

    def _poll(self) -> None:
        for message, _, _ in self._reports.take():
            if message.source != self.get_name():
                self._on_report(message)
        for topic in self._topics:
            for sensor, holds in topic.read():
                self._tracker.add_reading(sensor, topic.name, holds, self.now)
            self._tracker.lose_silent(topic.sensors, self.now)
        if self._next_poll:
            awaited, self._next_poll = self._next_poll, None
            awaited.set_result(None)
        if self._tracker.has_changed:
            facts = [fill_message(msg.Fact(), fact) for fact in self._tracker.snapshot(self.now)]
            stamp = self.get_clock().now().to_msg()
            self._state_publisher.publish(msg.WorldState(stamp=stamp, facts=facts))

    def _on_report(self, message: Any) -> None:
        report = FactReport(
            source=clean_text(message.source[:200]),
            time=self.now,
            confidence=min(message.confidence, 1.0),
            lifetime=message.lifetime if message.lifetime > 0 else None,
            is_assumed=message.is_assumed,
        )
        for error in self._tracker.add_report(message.facts, report):
            self.get_logger().warning(f"A fact was ignored: {error}", throttle_duration_sec=5)

    def _publish_fact(self, literal: Literal, lifetime: float) -> None:
        message = msg.Facts(facts=[str(literal)], source=self.get_name(), lifetime=lifetime)
        self._facts_publisher.publish(message)

    async def _check(self, request: Any) -> Any:
        facts = parse_check(request.facts, request.max_age)
        visual = self._tracker.facts_for_camera(facts, self._domain.sight)
        self._poll()
        asked_at = self.now
        seen, missing = await self._ask_camera(visual)
        self._tracker.add_camera_answers(seen, self.now)
        # A report that was recent enough when we were asked does not age while the camera looks.
        max_age = request.max_age + max(self.now - asked_at, 0.0) if request.max_age else None
        answers = (self._tracker.check(fact, seen.get(fact), self.now, max_age) for fact in facts)
        return srv.Check.Response(
            facts=[fill_message(msg.Fact(), answer) for answer in answers], missing=missing
        )

    async def _ask_camera(self, facts: list[Call]) -> tuple[dict[Call, Fact], list[str]]:
        """Returns the answers of `perception`, and the objects that it did not see."""
        if not (facts and self._look.is_ready):
            return {}, []
        request = srv.Check.Request(facts=[str(fact) for fact in facts])
        call = self._look.call(request, timeout=LOOK_TIMEOUT, find_timeout=0.0)
        while not call.poll():
            self._next_poll = self._next_poll or Future(executor=self.executor)
            await self._next_poll
        reply = call.reply
        self._look_problem = reply.error_msg if reply else "Perception did not answer."
        if not reply or reply.error_code:
            return {}, []
        answers = (read_message(Fact, answer) for answer in reply.facts)
        return dict(zip(facts, answers, strict=False)), reply.missing


def main() -> None:
    """Runs the node."""
    run(WorldStateNode)


if __name__ == "__main__":
    main()
