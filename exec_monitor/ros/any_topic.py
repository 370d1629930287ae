"""Subscribes to a topic whose type is known only once something publishes it."""

import importlib
import re
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.type_support import check_for_type_support

from exec_monitor.experience.protocol import FEEDBACK_TYPE_SUFFIX, GOAL_EVENT_TYPE_SUFFIX
from exec_monitor.ros.action_graph import installed_action
from exec_monitor.ros.polling import PolledSubscription, ReceivedMessage

_MESSAGE_TYPE = re.compile(r"([a-z][a-z0-9_]*)/msg/([A-Z]\w*)", re.ASCII)


class AnyTopic:
    """A subscription that follows a topic's publishers. `problem` says why there is none.

    Its quality of service is the strongest that they all offer. With `best_effort` it is the
    weakest, which can never slow a publisher down.
    """

    def __init__(
        self, node: Node, name: str, *, depth: int, raw: bool, best_effort: bool = False
    ) -> None:
        self.name = node.resolve_topic_name(name)
        self.problem = ""
        self._node, self._depth, self._raw, self._best_effort = node, depth, raw, best_effort
        self._type: Any = None
        self._is_refused = False
        self._subscription: PolledSubscription | None = None

    @property
    def is_published(self) -> bool:
        """Whether the last `discover` found a publisher of a type that is installed."""
        return self._subscription is not None

    def discover(self) -> bool:
        """Looks for publishers, and tells whether it has subscribed anew."""
        if self._is_refused:
            return False
        publishers = self._node.get_publishers_info_by_topic(self.name)
        message_type = _installed_message(publishers[0].topic_type) if publishers else None
        if message_type is None:
            self.close()
            self.problem = (
                f"The type of {self.name}, {publishers[0].topic_type}, is not installed."
                if publishers
                else f"Nothing publishes {self.name}."
            )
            return False
        qos = QoSProfile(depth=self._depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        if not self._best_effort:
            offered = [publisher.qos_profile for publisher in publishers]
            if all(each.reliability == ReliabilityPolicy.RELIABLE for each in offered):
                qos.reliability = ReliabilityPolicy.RELIABLE
            if all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offered):
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if self._subscription and self._subscription.qos == qos:
            return False
        self.close()
        self._type, self.problem = message_type, ""
        try:
            self._subscription = PolledSubscription(
                self._node, message_type, self.name, qos, raw=self._raw
            )
        except RuntimeError:  # Asking again would only fill the log with DDS's errors.
            self._is_refused = True
            self.problem = f"DDS refuses a subscription to {self.name}. Check its type and rights."
        return self.is_published

    def take(self) -> list[ReceivedMessage]:
        """Takes the messages that have arrived, oldest first."""
        return self._subscription.take() if self._subscription else []

    def decode(self, data: bytes) -> Any:
        """Deserialises a raw message, or gives None if it does not fit the installed type."""
        return decoded(data, self._type)

    def close(self) -> None:
        """Unsubscribes."""
        if self._subscription:
            self._subscription.close()
        self._subscription = None


def decoded(data: bytes, message_type: Any) -> Any:
    """Deserialises a message, or gives None if it does not fit the type."""
    try:
        return deserialize_message(data, message_type)
    except (RuntimeError, MemoryError, UnicodeError):
        return None


def _installed_message(type_name: str) -> Any:
    try:
        if match := _MESSAGE_TYPE.fullmatch(type_name):
            message_type = getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
        elif type_name.endswith(FEEDBACK_TYPE_SUFFIX):
            action = installed_action(type_name.removesuffix(FEEDBACK_TYPE_SUFFIX))
            message_type = action.Impl.FeedbackMessage
        else:
            action = installed_action(type_name.removesuffix(GOAL_EVENT_TYPE_SUFFIX))
            message_type = action.Impl.SendGoalService.Event
        check_for_type_support(message_type)
    except Exception:  # A missing or half-installed package can raise anything.
        return None
    return message_type
