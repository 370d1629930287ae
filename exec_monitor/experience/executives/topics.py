"""Finds the topics on which executives report, and reads them the same live and in a bag."""

import math
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from typing import Protocol

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.nav2 import Nav2TreeLog
from exec_monitor.experience.executives.plansys2 import PlanSys2Log
from exec_monitor.experience.protocol import FEEDBACK_SUFFIX
from exec_monitor.experience.rules import ActionName, Rules


class _ExecutiveLog(Protocol):
    def on_message(self, type_name: str, data: bytes, arrival: Moment) -> list[Attempt]: ...

    def take(self, silence: float) -> list[Attempt]: ...

    def notes(self) -> Iterator[str]: ...


_LogClass = Callable[[str, str], _ExecutiveLog]
_LOGS: dict[str, _LogClass] = {
    "nav2_msgs/msg/BehaviorTreeLog": Nav2TreeLog,
    "plansys2_msgs/msg/ActionExecutionInfo": PlanSys2Log,
    "plansys2_msgs/action/ExecutePlan_FeedbackMessage": PlanSys2Log,
}


class ExecutiveTopics:
    """Keeps one log for each executive. Its attempts are named as if they were actions beside it.

    `namespace` is the monitor's. The rules' `include` and `exclude` apply to topics and attempts.
    """

    def __init__(self, rules: Rules, robot: str, namespace: str) -> None:
        self._rules, self._robot, self._namespace = rules, robot, namespace
        self._logs: dict[tuple[_LogClass, str], _ExecutiveLog] = {}
        self._arrivals: dict[tuple[_LogClass, str], float] = {}
        self._complete: list[Attempt] = []
        self._namesakes = set[str]()
        self._problems: dict[str, str] = {}

    @property
    def has_messages(self) -> bool:
        """Whether any executive has been heard."""
        return bool(self._logs)

    def wants(self, topic: str, type_name: str) -> bool:
        """Tells whether a topic is an executive's log that is to be read."""
        return type_name in _LOGS and self._rules.watches(ActionName(_name(topic), self._namespace))

    def on_message(self, topic: str, type_name: str, data: bytes, arrival: Moment) -> None:
        """Takes a serialised message of a wanted topic. One that cannot be read is noted."""
        key = log_class, folder = _LOGS[type_name], _name(topic).rpartition("/")[0]
        if key not in self._logs:
            self._logs[key] = log_class(folder, self._robot)
        self._arrivals[key] = arrival.wall
        try:
            attempts = self._logs[key].on_message(type_name, data, arrival)
            self._complete += self._named(attempts, folder)
        except ExperienceError as error:
            self._problems.setdefault(topic, f"Messages on {topic} were left out. {error}")

    def take(self, actions: Container[str], now: float = math.inf) -> list[Attempt]:
        """Returns the attempts that are complete at a calendar time, or else all.

        It drops those that have the name of one of the `actions`, whose goals are logged already.
        """
        for key, log in self._logs.items():
            self._complete += self._named(log.take(now - self._arrivals[key]), key[1])
        attempts, self._complete = self._complete, []
        self._namesakes.update(each.action for each in attempts if each.action in actions)
        return [each for each in attempts if each.action not in actions]

    def notes(self) -> Iterator[str]:
        """Yields what was left out, and why."""
        yield from self._problems.values()
        for log in self._logs.values():
            yield from log.notes()
        if self._namesakes:
            yield (
                f"{', '.join(sorted(self._namesakes))}: an executive's step has the name of an "
                "action server. Only the server's goals are logged, so that none counts twice."
            )

    def _named(self, attempts: Iterable[Attempt], folder: str) -> Iterator[Attempt]:
        for attempt in attempts:
            name = ActionName(f"{folder}/{attempt.action.lstrip('/')}", self._namespace)
            if self._rules.watches(name):
                is_same = name.logged == attempt.action
                yield attempt if is_same else replace(attempt, action=name.logged)


def _name(topic: str) -> str:
    return "/" + topic.removesuffix(FEEDBACK_SUFFIX).lstrip("/")
