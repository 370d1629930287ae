"""Reads the `.fbl` files of version 3's `FileLogger`, whose tree is a FlatBuffer."""

import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.btcpp.records import read_records, read_sized
from exec_monitor.experience.executives.btcpp.session import Record, Session, described_node
from exec_monitor.experience.executives.changes import Node, Role

# Seconds, microseconds, uid, the previous status and the new one.
_RECORD = struct.Struct("<IIHxB")
_ROLES = {1: Role.ACTION, 2: Role.CONDITION}
# The numbers of the fields of the tables BehaviorTree, TreeNode, NodeModel and PortConfig.
_ROOT_UID, _NODES, _MODELS = range(3)
_UID, _CHILDREN, _STATUS, _NAME, _ID, _PORTS = range(6)
_MODEL_ID, _MODEL_TYPE = range(2)
_PORT_NAME, _PORT_VALUE = range(2)


def is_log(path: Path) -> bool:
    """Tells whether a file has this format's name. It has no signature."""
    return path.suffix.lower() == ".fbl"


def sessions(path: Path, note: Callable[[str], None]) -> Iterator[Session]:
    """Yields the file's one session."""
    with path.open("rb") as file:
        try:
            nodes = _read_nodes(read_sized(file))
        except struct.error:
            raise ExperienceError(
                "Its tree cannot be read. It is damaged, or not from BehaviorTree.CPP's FileLogger."
            ) from None
        fields = map(_RECORD.unpack, read_records(file, _RECORD.size, note))
        yield Session(nodes, (Record(s * 10**6 + us, uid, code) for s, us, uid, code in fields))


def _read_nodes(data: bytes) -> dict[int, Node]:
    tree = _Table(data, _unpack("I", data, 0))
    types = {each.text(_MODEL_ID): each.number(_MODEL_TYPE, "b") for each in tree.tables(_MODELS)}
    nodes = {}
    for node in tree.tables(_NODES):
        uid, kind = node.number(_UID, "H"), node.text(_ID)
        role = _ROLES.get(types.get(kind, 0), Role.CONTROL)
        ports = {each.text(_PORT_NAME): each.text(_PORT_VALUE) for each in node.tables(_PORTS)}
        is_root = uid == tree.number(_ROOT_UID, "H")
        nodes[uid] = described_node(uid, node.text(_NAME), kind, role, ports, is_root=is_root)
    return nodes


class _Table(NamedTuple):
    """A table of a FlatBuffer. Reading outside the buffer raises `struct.error`."""

    data: bytes
    position: int

    def number(self, field: int, code: str) -> int:
        at = self._find(field)
        return _unpack(code, self.data, at) if at else 0

    def text(self, field: int) -> str:
        start, length = self._vector(field)
        return self.data[start : start + length].decode(errors="replace")

    def tables(self, field: int) -> Iterator["_Table"]:
        start, length = self._vector(field)
        for at in range(start, start + 4 * length, 4):
            yield _Table(self.data, at + _unpack("I", self.data, at))

    def _vector(self, field: int) -> tuple[int, int]:
        """Returns where a vector's items begin, and how many there are."""
        if not (at := self._find(field)):
            return 0, 0
        at += _unpack("I", self.data, at)
        return at + 4, _unpack("I", self.data, at)

    def _find(self, field: int) -> int:
        """Returns a field's position, or 0 if it is absent."""
        layout, entry = self.position - _unpack("i", self.data, self.position), 4 + 2 * field
        is_listed = entry < _unpack("H", self.data, layout)
        offset = _unpack("H", self.data, layout + entry) if is_listed else 0
        return offset and self.position + offset


def _unpack(code: str, data: bytes, at: int) -> int:
    return int(struct.unpack_from(f"<{code}", data, at if at >= 0 else len(data))[0])
