"""Deserialises the messages of a bag by its own schemas, or else by the installed ones."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from exec_monitor.experience import protocol
from exec_monitor.experience.bags.installed_types import installed_blocks
from exec_monitor.experience.bags.messages import Topic

_BLOCK_START = re.compile(r"^={20,}\s*\n(?:(?:MSG|SRV|ACTION): *(\S+)\s*\n)?", re.MULTILINE)
_SECTION_END = re.compile(r"^---\s*$", re.MULTILINE)

# What the protocol wraps around the sections of an .action file.
_FEEDBACK_WRAPPERS = {"Root": "uint8[16] goal_id\nFeedbackSection feedback"}
_EVENT_WRAPPERS = {
    "Root": "EventInfo info\nEventRequest[] request\nEventResponse[] response",
    "EventInfo": "uint8 event_type\nint32[2] stamp\nuint8[16] client_gid\nint64 sequence_number",
}
_GOAL_WRAPPERS = _EVENT_WRAPPERS | {
    "EventRequest": "uint8[16] goal_id\nGoalSection goal",
    "EventResponse": "bool accepted\nint32[2] stamp",
}
_RESULT_WRAPPERS = _EVENT_WRAPPERS | {
    "EventRequest": "uint8[16] goal_id",
    "EventResponse": "int8 status\nResultSection result",
}

_Decoder = Callable[[bytes], object]


def decode(topic: Topic, data: bytes) -> Any:
    """Returns the message, or None if its type is unknown or does not fit it."""
    try:
        decoder = _decoder(topic)
        return decoder and decoder(data)
    except Exception:  # rosbags raises whatever a wrong schema leads to.
        return None


def decode_field(topic: Topic, name: str, data: bytes) -> Any:
    """Returns one field of the message, or None."""
    return getattr(decode(topic, data), name, None)


@cache
def _standard_types() -> Any:
    return get_typestore(Stores.ROS2_HUMBLE)


@cache
def _decoder(topic: Topic) -> _Decoder | None:
    first, *rest = _BLOCK_START.split(topic.definition)
    blocks = list(zip(rest[::2], rest[1::2], strict=True))
    root = first if first.strip() or not blocks else blocks.pop(0)[1]
    if root.strip() and (recorded := _compiled(topic, root, blocks)):
        return recorded
    # Before Iron, SQLite bags have no schemas. Before Lyrical, no bag has those of actions.
    if topic.type_name in _standard_types().types:
        return lambda data: _standard_types().deserialize_cdr(data, topic.type_name)
    if installed := list(installed_blocks(topic).items()):
        return _compiled(topic, installed[0][1], installed[1:])
    return None


def _compiled(topic: Topic, root: str, blocks: list[tuple[str, str]]) -> _Decoder | None:
    package = topic.type_name.partition("/")[0]
    own = {"Root": root}
    if len(sections := _SECTION_END.split(root)) == 3:
        goal, result, feedback = sections
        own = _FEEDBACK_WRAPPERS | {"FeedbackSection": feedback}
        if topic.type_name.endswith(protocol.GOAL_EVENT_TYPE_SUFFIX):
            own = _GOAL_WRAPPERS | {"GoalSection": goal}
        elif topic.type_name.endswith("_Event"):
            own = _RESULT_WRAPPERS | {"ResultSection": result}
    blocks = [*blocks, *((f"{package}/msg/{name}", text) for name, text in own.items())]

    store = get_typestore(Stores.EMPTY)
    try:
        for name, text in blocks:
            store.register(get_types_from_msg(text, name))
        store.get_msgdef(f"{package}/msg/Root")  # Raises if one of its parts is missing.
    except Exception:  # Such as a schema in IDL. Returning caches the refusal.
        return None
    return lambda data: store.deserialize_cdr(data, f"{package}/msg/Root")
