"""Subscribes to the topics on which other executives report, such as Nav2's tree's log."""

import math
import time
from collections.abc import Callable, Container, Iterator

from rclpy.node import Node

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.executives.topics import ExecutiveTopics
from exec_monitor.experience.rules import Rules
from exec_monitor.ros.any_topic import AnyTopic
from exec_monitor.ros.polling import ReceivedMessage

_DISCOVERY_PERIOD = 1.0
# Ten seconds of a tree that is ticked at 100 Hz.
_DEPTH = 1_000


class ExecutiveObserver:
    """Holds one raw subscription to each such topic, and makes attempts from its messages."""

    def __init__(
        self, node: Node, rules: Rules, robot: str, moment: Callable[[ReceivedMessage], Moment]
    ) -> None:
        self.topics: dict[tuple[str, str], AnyTopic] = {}  # By name and type.
        self._node, self._moment = node, moment
        self._executives = ExecutiveTopics(rules, robot, node.get_namespace())
        self._next_discovery = 0.0

    def poll(self, actions: Container[str], *, wait: bool = True) -> list[Attempt]:
        """Returns the complete attempts, but for those named as one of the logged `actions`.

        With `wait` off it returns all that have ended. Running ones are left for the next start.
        """
        for key, topic in self.topics.items():
            for received in topic.take():
                # Silences are timed on this computer's clock, which the sender's may not match.
                arrival = self._moment(received._replace(sent=received.received))
                self._executives.on_message(*key, received.message, arrival)
        if time.monotonic() >= self._next_discovery:
            self._discover()
        attempts = self._executives.take(actions, time.time())
        held = [] if wait else self._executives.take(actions, math.inf)
        return attempts + [each for each in held if each.outcome is not Outcome.LOST]

    def warnings(self) -> Iterator[str]:
        """Yields why a topic that is published cannot be read."""
        return (f"{t.problem} It is not logged." for t in self.topics.values() if t.problem)

    def notes(self) -> Iterator[str]:
        """Yields what was left out, and why."""
        return self._executives.notes()

    def _discover(self) -> None:
        self._next_discovery = time.monotonic() + _DISCOVERY_PERIOD
        for name, types in self._node.get_topic_names_and_types():
            for key in ((name, each) for each in types if self._executives.wants(name, each)):
                # A subscription outlives its publisher, which Nav2 replaces with each new tree.
                if self._node.count_publishers(name):
                    if key not in self.topics:
                        self.topics[key] = AnyTopic(self._node, name, depth=_DEPTH, raw=True)
                    self.topics[key].discover()
