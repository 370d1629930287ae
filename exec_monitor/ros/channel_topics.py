"""Subscribes to the topics of the channels that are recorded or that a model reads."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node

from exec_monitor.preemption.buffers import TopicBuffer, TopicMessage
from exec_monitor.preemption.channels import by_topic
from exec_monitor.ros.any_topic import AnyTopic
from exec_monitor.ros.wrench_sensor import SILENCE_SECONDS

_DEPTH, _CAPACITY = 5_000, 20_000
_MAX_BYTES = 16_384  # Keeping images or point clouds would fill the memory.


@dataclass
class _Followed:
    topic: AnyTopic
    last_heard: float = field(default_factory=time.time)
    is_too_large: bool = False


class ChannelTopics:
    """Collects the messages of several topics in `samples`, in the order of their arrival.

    Some have no stamp, and the others' stamps may be from different clocks. So each is timed by its
    arrival, on the robot's clock.
    """

    def __init__(self, node: Node) -> None:
        self.samples = TopicBuffer(_CAPACITY)
        self._node = node
        self._followed: dict[str, _Followed] = {}
        self._refusals: list[str] = []
        self._early: list[tuple[float, str, bytes]] = []  # Arrived while the topics were read.
        self._last_poll = self._now()

    @property
    def names(self) -> list[str]:
        """The full names of the topics."""
        return sorted(each.topic.name for each in self._followed.values())

    def follow(self, selectors: Iterable[str]) -> None:
        """Looks for the publishers of these selectors' topics, and leaves all other topics."""
        wanted, self._refusals = by_topic(selectors), []
        for name in set(self._followed) - set(wanted):
            self._followed.pop(name).topic.close()
            self.samples.problems.pop(name, None)
        for name in wanted:
            try:
                if name not in self._followed:
                    topic = AnyTopic(self._node, name, depth=_DEPTH, raw=True, best_effort=True)
                    self._followed[name] = _Followed(topic)
                self._followed[name].topic.discover()
            except (InvalidTopicNameException, RuntimeError):
                self._refusals.append(f"{name!r} is not a valid ROS name.")

    def poll(self) -> None:
        """Moves the messages that have arrived into `samples`."""
        (wall_before, ros_before), (wall, ros) = self._last_poll, self._now()
        self._last_poll, taken = (wall, ros), self._early
        for name, each in self._followed.items():
            for data, _, received in each.topic.take():
                each.last_heard, each.is_too_large = received, len(data) > _MAX_BYTES
                if not each.is_too_large:
                    taken.append((received, name, data))
        if not taken:
            return
        taken.sort(key=lambda message: message[0])
        self._early = [message for message in taken if message[0] > wall]
        due = [message for message in taken if message[0] <= wall and message[1] in self._followed]
        before_now = np.interp(
            [each[0] for each in due], [wall_before, wall], [ros_before - ros, 0]
        )
        self.samples.extend(
            (TopicMessage(name, ros + round(lag), data, self._followed[name].topic.decode), arrival)
            for (arrival, name, data), lag in zip(due, before_now.tolist(), strict=True)
        )

    def warnings(self, *, is_needed: bool) -> list[str]:
        """Returns what is wrong. Silence counts only if the topics are needed now."""
        warnings = [*self._refusals, *self.samples.problems.values()]
        for each in self._followed.values():
            if each.topic.problem:
                warnings.append(each.topic.problem)
            elif each.is_too_large:
                warnings.append(f"{each.topic.name} has messages of over {_MAX_BYTES:,} bytes.")
            elif is_needed and time.time() - each.last_heard > SILENCE_SECONDS:
                warnings.append(f"{each.topic.name} is silent.")
        return warnings

    def _now(self) -> tuple[float, int]:
        return time.time(), self._node.get_clock().now().nanoseconds
