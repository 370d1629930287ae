"""The logic of the `world_state` node: combines reports, sensors and the camera's answers."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal, check_effect, parse_literals
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.domain.sensors import Sensor
from exec_monitor.world_state.fact_store import (
    MAX_FACTS_A_MESSAGE,
    NOT_SEEN,
    TRUE,
    Fact,
    FactReport,
    FactStore,
)

MAX_FACTS_PER_CHECK = 500
# A lost fact is announced with this lifetime, so that it expires in the executor at once.
_EXPIRES_AT_ONCE = 1e-9
# The executor keeps a sensor's fact this much past its lifetime, which matters only if we die.
_GRACE_SECONDS = 5.0


class FactTracker:
    """Keeps a fact store up to date from reports, sensors and the camera, and answers checks.

    The executor's operating conditions must follow the sensors, so each change of a sensor's fact
    is passed to `announce`, with its lifetime in seconds or 0 for none. `has_changed` is set when
    the facts have changed since the last `snapshot`.
    """

    def __init__(self, announce: Callable[[Literal, float], None]) -> None:
        self.has_changed = True
        self._announce = announce
        self._store = FactStore()
        self._sensor_values: dict[Call, bool] = {}

    def add_report(self, texts: Sequence[str], report: FactReport) -> list[DomainError]:
        """Stores the facts of one message. Returns an error for each text that it cannot use."""
        errors = []
        for text in texts[:MAX_FACTS_A_MESSAGE]:
            try:
                self._store.update(check_effect(parse_literals(text)), report)
                self.has_changed = True
            except DomainError as error:
                errors.append(error)
        return errors

    def add_reading(self, sensor: Sensor, topic: str, holds: bool | None, now: float) -> None:
        """Stores a sensor's reading. `holds` is None if the sensor cannot tell."""
        if holds is None:
            self.lose(sensor)
            return
        report = FactReport(topic, now, lifetime=sensor.lifetime, is_live=True)
        self._store.update((Literal(sensor.fact, holds),), report)
        if self._sensor_values.get(sensor.fact) != holds:
            self._sensor_values[sensor.fact], self.has_changed = holds, True
            self.announce(sensor)

    def announce(self, sensor: Sensor) -> None:
        """Announces a sensor's latest reading, if it has one."""
        if (holds := self._sensor_values.get(sensor.fact)) is not None:
            lifetime = sensor.lifetime + _GRACE_SECONDS if sensor.lifetime else 0.0
            self._announce(Literal(sensor.fact, holds), lifetime)

    def lose(self, sensor: Sensor) -> None:
        """Makes a sensor's fact unknown, here and in the executor."""
        if (holds := self._sensor_values.pop(sensor.fact, None)) is not None:
            self._store.forget(sensor.fact)
            self._announce(Literal(sensor.fact, holds), _EXPIRES_AT_ONCE)

    def lose_silent(self, sensors: Iterable[Sensor], now: float) -> None:
        """Loses the facts of the sensors whose latest reading is older than their lifetime."""
        for sensor in sensors:
            if sensor.lifetime and self._store.check(sensor.fact, now).answer == NOT_SEEN:
                self.lose(sensor)

    def forget_readings(self) -> None:
        """Forgets all readings, for when the domain's sensors have changed.

        Nothing is announced, because editing the domain file must not stop the robot.
        """
        for fact in self._sensor_values:
            self._store.forget(fact)
        self._sensor_values.clear()

    def facts_for_camera(self, facts: Iterable[Call], config: PerceptionConfig) -> list[Call]:
        """Returns the facts that the camera can see and that no sensor has a reading of."""
        return [fact for fact in facts if config.relation(fact) and fact not in self._sensor_values]

    def add_camera_answers(self, answers: Mapping[Call, Fact], now: float) -> None:
        """Stores the facts that the camera saw to be true or false."""
        for fact, answer in answers.items():
            if answer.answer != NOT_SEEN:
                report = FactReport(answer.source, now, answer.confidence)
                self._store.update((Literal(fact, answer.answer == TRUE),), report)
                self.has_changed = True

    def check(self, fact: Call, camera: Fact | None, now: float, max_age: float | None) -> Fact:
        """Answers whether a fact holds: as the camera has just seen it, or else from the store.

        If the camera looked and did not see, its own earlier answer is out of date and not used.
        """
        fresh = camera or Fact(fact=str(fact))
        if fresh.answer != NOT_SEEN:
            return fresh
        stored = self._store.check(fact, now, max_age)
        return stored if stored.answer != NOT_SEEN and stored.source != fresh.source else fresh

    def snapshot(self, now: float) -> list[Fact]:
        """Returns all facts that have not expired, and clears `has_changed`."""
        self.has_changed = False
        return self._store.snapshot(now)


def parse_check(texts: Sequence[str], max_age: float) -> list[Call]:
    """Parses the facts that a check asks for. Raises `DomainError` if the request is invalid."""
    if len(texts) > MAX_FACTS_PER_CHECK or not max_age >= 0:
        raise DomainError(
            f"Ask for at most {MAX_FACTS_PER_CHECK} facts, with a max_age of 0 or more."
        )
    return [_parse_fact(text) for text in texts]


def _parse_fact(text: str) -> Call:
    literals = parse_literals(text)
    if len(literals) != 1 or not literals[0].holds:
        raise DomainError(f"{text[:80]!r} is not one fact. Ask for each alone, with no 'not'.")
    return literals[0].fact
