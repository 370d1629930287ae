"""Reads a ROS 1 bag file, and gives its messages the form that they would have in ROS 2.

All that follows therefore reads a bag the same before and after `rosbags-convert`.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cache
from io import SEEK_END, BytesIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rosbags.rosbag1 import Reader, ReaderError
from rosbags.rosbag1.reader import (
    Header,
    RecordType,
    decompressors,
    normalize,
    read_bytes,
    read_uint32,
)
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from exec_monitor.experience.bags.messages import Message, Topic, Wanted
from exec_monitor.experience.errors import ExperienceError

MAGIC = b"#ROSBAG V"
_FIRST_LINE = MAGIC + b"2.0\n"
_HEADER_TYPE = "std_msgs/msg/Header"
_BLOCK = 2**20


class _Connection(NamedTuple):
    topic: Topic
    to_cdr: Callable[[bytes], bytes]

    def message(self, nanoseconds: int, data: bytes) -> Message:
        """Returns the message. One that does not fit its type is empty, so nobody can read it."""
        try:
            data = self.to_cdr(data)
        except Exception:  # rosbags raises whatever a wrong schema leads to.
            data = b""
        return Message(self.topic, nanoseconds / 1e9, nanoseconds / 1e9, data)


def read_ros1(file: Path, wanted: Wanted, note: Callable[[str], None]) -> Iterator[Message]:
    """Yields the messages of the wanted topics. A file with no index is read as far as it goes."""
    if reader := _open_by_index(file):
        with closing(reader):
            connections = {
                each.id: _connect(each.topic, each.msgtype, each.msgdef.data, wanted)
                for each in reader.connections
            }
            chosen = [each for each in reader.connections if connections[each.id]]
            for each, nanoseconds, data in reader.messages(chosen) if chosen else ():
                if connection := connections[each.id]:
                    yield connection.message(nanoseconds, data)
        return
    yield from _scan(file, wanted, note)


def recorded_span(file: Path) -> tuple[float, float] | None:
    """Returns the times of a file's first and last message, or None if they cannot be had."""
    with suppress(Exception):  # Reading its messages will report the damage.
        if reader := _open_by_index(file):
            with closing(reader):
                return reader.start_time / 1e9, reader.end_time / 1e9
        with file.open("rb") as stream:
            times = [h.get_time("time") / 1e9 for h, _ in _file_records(stream) if "time" in h]
        return min(times), max(times)
    return None


def _open_by_index(file: Path) -> Reader | None:
    with file.open("rb") as stream:
        if not _FIRST_LINE.startswith(line := stream.read(len(_FIRST_LINE))):
            problem = "Only format 2.0 can be read. Try 'rosbag fix' on it."
            raise ExperienceError(problem if line.startswith(MAGIC) else "This is no ROS 1 bag.")
        if Header.read(stream, RecordType.BAGHEADER).get("encryptor"):
            raise ExperienceError("The bag is encrypted. Run 'rosbag decrypt' on it first.")
    try:
        reader = Reader(file)
        reader.open()
    except Exception:  # A damaged index surfaces as any error.
        return None
    return reader


def _scan(file: Path, wanted: Wanted, note: Callable[[str], None]) -> Iterator[Message]:
    connections: dict[int, _Connection | None] = {}
    used = 0
    with file.open("rb") as stream:
        for header, data in _file_records(stream):
            kind, used = header.get_uint8("op"), stream.tell()
            if kind == RecordType.CONNECTION:
                fields = Header.read(BytesIO(len(data).to_bytes(4, "little") + data))
                connections[header.get_uint32("conn")] = _connect(
                    normalize(header.get_string("topic")),
                    fields.get_string("type").replace("/", "/msg/", 1),
                    fields.get("message_definition", b"").decode(errors="replace"),
                    wanted,
                )
            elif kind == RecordType.MSGDATA and (each := connections[header.get_uint32("conn")]):
                yield each.message(header.get_time("time"), data)
        # A damaged length looks like a cut, so the user is told how much that cost.
        note(
            f"{file.name} has no usable index: it was cut off, or is still being recorded. It was "
            f"read up to its last whole message, {used:,} of {stream.seek(0, SEEK_END):,} bytes."
        )


def _file_records(stream: BinaryIO) -> Iterator[tuple[Header, bytes]]:
    """Yields the records up to the cut. Damage with more data behind it is no cut, and raises."""
    stream.seek(len(_FIRST_LINE))
    try:
        yield from _records(stream)
    except ReaderError:
        # After a power cut, a file may end in zeros.
        if any(block.strip(b"\0") for block in iter(lambda: stream.read(_BLOCK), b"")):
            raise


def _records(stream: BinaryIO, end: int | None = None) -> Iterator[tuple[Header, bytes]]:
    """Yields each record's header and data, with the records of a chunk in its place."""
    while stream.tell() != end:
        header, size = Header.read(stream), read_uint32(stream)
        if header.get_uint8("op") != RecordType.CHUNK:
            yield header, read_bytes(stream, size)
        elif (compression := header.get_string("compression")) != "none":
            if not size:  # The recorder fills in the size when it closes a chunk.
                return
            content = decompressors[compression](read_bytes(stream, size))
            yield from _records(BytesIO(content), len(content))


def _connect(name: str, type_name: str, definition: str, wanted: Wanted) -> _Connection | None:
    topic = Topic.named(name, type_name, "")
    if not wanted(topic):
        return None
    ros2_definition, types = _ros2_types(type_name, definition)
    return _Connection(
        topic._replace(definition=ros2_definition),
        lambda data: bytes(types.ros1_to_cdr(data, type_name)),
    )


@cache
def _ros2_types(type_name: str, definition: str) -> tuple[str, Any]:
    """Returns a type's schema in ROS 2, and a store that has it. Bridges may record no schema."""
    standard = get_typestore(Stores.ROS2_HUMBLE)
    if not definition.strip():
        return "", standard
    try:
        types = get_typestore(Stores.EMPTY)
        header = {_HEADER_TYPE: standard.fielddefs[_HEADER_TYPE]}  # It has lost its `seq`.
        types.register(get_types_from_msg(definition, type_name) | header)
        return types.generate_msgdef(type_name, ros_version=2)[0], types
    except Exception:  # Such as a schema that lacks one of its parts.
        return "", standard
