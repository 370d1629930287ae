"""Subscriptions and clients that a timer empties, in place of the executor.

Waking the executor for each message costs several times more, and taking messages by hand gives
their DDS timestamps, so that a busy logger still measures the right times.
"""

import time
from typing import Any, NamedTuple

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.waitable import NumberOfEntities, Waitable


class _NeverRun(CallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: object) -> bool:
        return False

    def beginning_execution(self, entity: object) -> bool:
        return False

    def ending_execution(self, entity: object) -> None:
        pass


class ReceivedMessage(NamedTuple):
    """A message, with the wall time on its sender's computer and on ours."""

    message: Any
    sent: float
    received: float


class PolledSubscription:
    """A subscription whose messages wait until they are taken."""

    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile, *, raw: bool) -> None:
        self.qos = qos
        self.opened = time.time()
        self._node = node
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=_NeverRun(), raw=raw
        )

    def take(self) -> list[ReceivedMessage]:
        """Takes the messages that have arrived, oldest first."""
        subscription, messages = self._subscription, list[ReceivedMessage]()
        with subscription.handle:
            while len(messages) < self.qos.depth and (
                taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)
            ):
                message, info = taken
                # Not every middleware fills in both.
                sent = info["source_timestamp"] / 1e9 or time.time()
                messages.append(
                    ReceivedMessage(message, sent, info["received_timestamp"] / 1e9 or sent)
                )
        return messages

    def close(self) -> None:
        """Unsubscribes."""
        self._node.destroy_subscription(self._subscription)


class PolledClient(Waitable):  # type: ignore[misc]
    """A service client whose replies wait until they are taken, and cannot crash the executor.

    DDS hands every client the replies to all clients, so the executor has to keep its queue empty.
    """

    def __init__(self, node: Node, service: Any, name: str) -> None:
        super().__init__(node.default_callback_group)
        self.service = service
        self.unreadable_replies = 0
        self._node = node
        self._client = node.create_client(
            service, name, qos_profile=QoSProfile(depth=100), callback_group=_NeverRun()
        )
        self._keys: dict[int, bytes] = {}
        self._replies: list[tuple[bytes, Any]] = []
        self._index = 0
        self._is_closed = False
        node.add_waitable(self)

    def has_server(self) -> bool:
        """Whether a server is there to hear a request."""
        return bool(self._client.service_is_ready())

    def send(self, key: bytes, request: Any) -> None:
        """Sends a request whose reply will come with `key`."""
        with self._client.handle:
            self._keys[self._client.handle.send_request(request)] = key

    def take(self) -> list[tuple[bytes, Any]]:
        """The replies that have arrived."""
        replies, self._replies = self._replies, []
        return replies

    def close(self) -> None:
        """Destroys the client."""
        self._is_closed = True
        self._node.remove_waitable(self)
        self._node.destroy_client(self._client)

    # What the executor asks of a waitable.

    def __enter__(self) -> None:
        self._client.handle.__enter__()

    def __exit__(self, *details: object) -> None:
        self._client.handle.__exit__(*details)

    def get_num_entities(self) -> Any:
        return NumberOfEntities(num_clients=1)

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._index = wait_set.add_client(self._client.handle)

    def is_ready(self, wait_set: Any) -> bool:
        return not self._is_closed and bool(wait_set.is_ready("client", self._index))

    def take_data(self) -> None:
        if self._is_closed:
            return
        try:
            with self._client.handle:
                header, reply = self._client.handle.take_response(self.service.Response)
        except (RuntimeError, MemoryError, UnicodeError):
            # The server was built with another version of the type.
            self.unreadable_replies += 1
            return
        if header and (key := self._keys.pop(header.request_id.sequence_number, None)):
            self._replies.append((key, reply))

    async def execute(self, taken_data: None) -> None:
        pass
