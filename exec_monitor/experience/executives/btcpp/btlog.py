"""Reads the `.btlog` files of version 4's `FileLogger2`."""

from collections.abc import Callable, Iterator
from pathlib import Path

from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.btcpp.records import read_exactly, read_records, read_sized
from exec_monitor.experience.executives.btcpp.session import Record, Session
from exec_monitor.experience.executives.btcpp.tree_xml import read_nodes

_SIGNATURE = b"BTCPP4-FileLogger2"
_PROTOCOL = 1
_RECORD_SIZE = 9


def is_log(path: Path) -> bool:
    """Tells whether a file has this format's name or signature."""
    with path.open("rb") as file:
        return path.suffix.lower() == ".btlog" or file.read(len(_SIGNATURE)) == _SIGNATURE


def sessions(path: Path, note: Callable[[str], None]) -> Iterator[Session]:
    """Yields the file's one session."""
    with path.open("rb") as file:
        if read_exactly(file, len(_SIGNATURE)) != _SIGNATURE:
            raise ExperienceError(
                f"It does not begin with {_SIGNATURE.decode()}, as the logs of BehaviorTree.CPP "
                "4.3 and later do."
            )
        if (protocol := read_exactly(file, 1)[0]) != _PROTOCOL:
            raise ExperienceError(f"It has protocol {protocol}, and only {_PROTOCOL} can be read.")
        nodes, first = read_nodes(read_sized(file)), _number(read_exactly(file, 8))
        records = (
            Record(first + _number(each[:6]), _number(each[6:8]), each[8])
            for each in read_records(file, _RECORD_SIZE, note)
        )
        yield Session(nodes, records)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
