"""Defines the topics and messages that every kind of bag is read as."""

from collections.abc import Callable
from typing import NamedTuple


class Topic(NamedTuple):
    """A recorded topic. `definition` and `type_hash` are empty where the bag lacks them."""

    name: str
    type_name: str
    definition: str
    type_hash: str = ""

    @classmethod
    def named(cls, name: str, type_name: str, definition: str, type_hash: str = "") -> "Topic":
        """Returns the topic under its full name. ROS 1 records a name as it was typed."""
        return cls("/" + name.lstrip("/"), type_name, definition, type_hash)


class Message(NamedTuple):
    """One message, serialised as CDR. `sent` equals `received` where the bag does not keep it."""

    topic: Topic
    received: float
    sent: float
    data: bytes


Wanted = Callable[[Topic], bool]
