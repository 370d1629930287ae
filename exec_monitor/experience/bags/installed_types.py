"""Finds the schemas of types that are installed on this computer, for bags that lack them."""

import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from exec_monitor.experience import protocol
from exec_monitor.experience.bags.messages import Topic

_TYPE = re.compile(r"(\w+)/(msg|action)/(\w+)")
# The type of a field that is a message: its package, if that is another, and its name.
_FIELD_TYPE = re.compile(r"^[ \t]*(?:(\w+)/(?:msg/)?)?([A-Z]\w*)(?:\[.*?\])?[ \t]+\w", re.MULTILINE)


def installed_blocks(topic: Topic) -> dict[str, str]:
    """Returns the text of a topic's type, and then of each type that it uses, by their names.

    It is empty if one is missing, or if the bag's hash shows that it has another version.
    """
    blocks: dict[str, str] = {}
    pending = [protocol.action_type(topic.type_name)]
    for name in pending:
        if name not in blocks:
            file = _file(name)
            if file is None or (not blocks and _is_other_version(file, topic)):
                return {}
            blocks[name] = text = file.read_text(encoding="utf-8", errors="replace")
            own = name.partition("/")[0]
            pending += (f"{other or own}/msg/{used}" for other, used in _FIELD_TYPE.findall(text))
    return blocks


def _file(type_name: str) -> Path | None:
    if not (match := _TYPE.fullmatch(type_name)):
        return None
    package, kind, name = match.groups()
    # ROS wheels install into the Python environment, and set no variable.
    prefixes = filter(
        None, [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    )
    files = (Path(prefix, "share", package, kind, f"{name}.{kind}") for prefix in prefixes)
    return next(filter(Path.is_file, files), None)


def _is_other_version(file: Path, topic: Topic) -> bool:
    """Compares the hashes of the type, which bags and packages have from Iron on."""
    with suppress(OSError, ValueError, LookupError):
        listed = json.loads(file.with_suffix(".json").read_bytes())["type_hashes"]
        hashes = {each["type_name"]: each["hash_string"] for each in listed}
        return topic.type_hash.startswith("RIHS") and hashes[topic.type_name] != topic.type_hash
    return False
