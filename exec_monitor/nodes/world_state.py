"""The node that holds the facts, and says whether they hold."""

import time
from typing import Any, ClassVar

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile
from rclpy.task import Future

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.domain.conditions import Literal, check_effect, parse_literals
from exec_monitor.domain.reloading import DomainFileError, ReloadingDomain
from exec_monitor.domain.sensors import Sensor
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.node import DOMAIN_PARAMETER, LATCHED, Health, MonitorNode, run
from exec_monitor.ros.polling import PolledSubscription
from exec_monitor.ros.topic_sensor import TopicSensor
from exec_monitor.world_state.fact_store import (
    MAX_FACTS_A_MESSAGE,
    NOT_SEEN,
    TRUE,
    Fact,
    FactReport,
    FactStore,
)

POLL_PERIOD = 0.05
LOOK_SECONDS = 10.0
MAX_ASKED = 500
# The executor is told at once of a fact that is lost. It waits this much longer only if we die.
_AT_ONCE, _GRACE_SECONDS = 1e-9, 5.0


class WorldStateNode(MonitorNode):
    """Facts come from any node, from mapped topics and, when asked for, from the camera."""

    PARAMETERS: ClassVar = {"domain": DOMAIN_PARAMETER}

    def __init__(self) -> None:
        super().__init__("world_state")
        self._source, self._domain = ReloadingDomain(self.settings["domain"]), Domain()
        self._beliefs = FactStore()
        self._topics: list[TopicSensor] = []
        self._shown: dict[Call, bool] = {}
        self._problem = self._look_problem = ""
        self._has_news = True
        self._looks: list[tuple[Any, Future, float]] = []
        facts = "exec_monitor/facts"
        self._inbox = PolledSubscription(self, msg.Facts, facts, QoSProfile(depth=1_000), raw=False)
        self._facts = self.create_publisher(msg.Facts, facts, 100)
        self._state = self.create_publisher(msg.WorldState, "exec_monitor/state", LATCHED)
        self._look = self.create_client(
            srv.Check, "exec_monitor/look", callback_group=ReentrantCallbackGroup()
        )
        self._refresh()
        self.every(POLL_PERIOD, self._poll)
        self.every(1.0, self._refresh)
        self.serve(srv.Check, "exec_monitor/check", self._check, {DomainError: "INVALID_REQUEST"})

    def health(self) -> Health:
        warnings = [*(topic.problem for topic in self._topics), self._look_problem]
        values: dict[str, object] = {"has_perception": self._look.service_is_ready()}
        return Health(values, list(filter(None, warnings)), list(filter(None, [self._problem])))

    def _refresh(self) -> None:
        """Follows the domain file and the graph, and repeats what sensors show for late comers."""
        try:
            self._use(self._source.current())
            self._problem = ""
        except DomainFileError as error:
            self._problem = str(error)
        for topic in self._topics:
            topic.discover()
            for fact in topic.facts() * (not topic.is_published):
                self._lose(fact)
            for sensor in topic.sensors:
                self._share(sensor)
        self._has_news = True

    def _use(self, domain: Domain) -> None:
        if domain.sensors != self._domain.sensors:
            for topic in self._topics:
                topic.close()
            for fact in self._shown:  # The executor is not told: an edit must not stop the robot.
                self._beliefs.forget(fact)
            self._shown.clear()
            by_topic: dict[str, list[Sensor]] = {}
            for sensor in domain.sensors:
                by_topic.setdefault(sensor.topic, []).append(sensor)
            self._topics = [TopicSensor(self, *entry) for entry in by_topic.items()]
        self._domain = domain

    def _poll(self) -> None:
        for message, _, _ in self._inbox.take():
            if message.source != self.get_name():
                self._hear(message)
        for topic in self._topics:
            for sensor, holds in topic.read():
                self._sense(sensor, topic.topic, holds)
            for sensor in (each for each in topic.sensors if each.lifetime):
                if self._beliefs.check(sensor.fact, self.now).answer == NOT_SEEN:
                    self._lose(sensor.fact)
        for reply, done, deadline in list(self._looks):
            if reply.done() or time.monotonic() > deadline or not self._look.service_is_ready():
                self._looks.remove((reply, done, deadline))
                done.set_result(None)
        if self._has_news:
            self._has_news = False
            facts = [fill_message(msg.Fact(), fact) for fact in self._beliefs.facts(self.now)]
            self._state.publish(msg.WorldState(stamp=self.get_clock().now().to_msg(), facts=facts))

    def _hear(self, message: Any) -> None:
        news = FactReport(
            clean_text(message.source[:200]),
            self.now,
            min(message.confidence, 1.0),
            message.lifetime if message.lifetime > 0 else None,
            message.is_assumed,
        )
        for text in message.facts[:MAX_FACTS_A_MESSAGE]:
            try:
                self._beliefs.hear(check_effect(parse_literals(text)), news)
                self._has_news = True
            except DomainError as error:
                self.get_logger().warning(f"A fact was ignored: {error}", throttle_duration_sec=5)

    def _sense(self, sensor: Sensor, topic: str, holds: bool | None) -> None:
        if holds is None:
            self._lose(sensor.fact)
            return
        literal = Literal(sensor.fact, holds)
        self._beliefs.hear(
            (literal,), FactReport(topic, self.now, lifetime=sensor.lifetime, is_live=True)
        )
        if self._shown.get(sensor.fact) != holds:
            self._shown[sensor.fact], self._has_news = holds, True
            self._share(sensor)

    def _lose(self, fact: Call) -> None:
        if (held := self._shown.pop(fact, None)) is not None:
            self._beliefs.forget(fact)
            self._publish(Literal(fact, held), _AT_ONCE)

    def _share(self, sensor: Sensor) -> None:
        """For the executor, whose operating conditions must follow the sensors."""
        if (holds := self._shown.get(sensor.fact)) is not None:
            lifetime = sensor.lifetime + _GRACE_SECONDS if sensor.lifetime else 0.0
            self._publish(Literal(sensor.fact, holds), lifetime)

    def _publish(self, literal: Literal, lifetime: float) -> None:
        message = msg.Facts(facts=[str(literal)], source=self.get_name(), lifetime=lifetime)
        self._facts.publish(message)

    async def _check(self, request: Any) -> Any:
        if len(request.facts) > MAX_ASKED or not request.max_age >= 0:
            raise DomainError(f"Ask for at most {MAX_ASKED} facts, with a max_age of 0 or more.")
        asked, response = [_one_fact(text) for text in request.facts], srv.Check.Response()
        visual = [f for f in asked if self._domain.sight.relation(f) and f not in self._shown]
        self._poll()
        began, looked = self.now, {}
        if visual and self._look.service_is_ready() and (reply := await self._ask_camera(visual)):
            looked = {f: read_message(Fact, a) for f, a in zip(visual, reply.facts, strict=False)}
            response.missing = reply.missing
        for fact, seen in looked.items():
            if seen.answer != NOT_SEEN:
                news = FactReport(seen.source, self.now, seen.confidence)
                self._beliefs.hear((Literal(fact, seen.answer == TRUE),), news)
                self._has_news = True
        max_age = request.max_age + max(self.now - began, 0.0) if request.max_age else None
        for fact in asked:
            seen = looked.get(fact) or Fact(fact=str(fact))
            # That the camera now fails to see a thing outdates what it saw before.
            held = self._beliefs.check(fact, self.now, max_age)
            is_held = (
                seen.answer == NOT_SEEN and held.answer != NOT_SEEN and held.source != seen.source
            )
            response.facts.append(fill_message(msg.Fact(), held if is_held else seen))
        return response

    async def _ask_camera(self, facts: list[Call]) -> Any:
        reply = self._look.call_async(srv.Check.Request(facts=[str(fact) for fact in facts]))
        done = Future(executor=self.executor)
        self._looks.append((reply, done, time.monotonic() + LOOK_SECONDS))
        await done
        self._look.remove_pending_request(reply)
        result = reply.result() if reply.done() else None
        self._look_problem = result.error_msg if result else "Perception did not answer."
        return result if result and not result.error_code else None


def _one_fact(text: str) -> Call:
    literals = parse_literals(text)
    if len(literals) != 1 or not literals[0].holds:
        raise DomainError(f"{text[:80]!r} is not one fact. Ask for each alone, with no 'not'.")
    return literals[0].fact


def main() -> None:
    """Runs the node."""
    run(WorldStateNode)


if __name__ == "__main__":
    main()
