"""A node of a tree as it is written, and the values of its ports."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from exec_monitor.domain.errors import DomainError

SUBTREE = "SubTree"
_BLACKBOARD_KEY = re.compile(r"\$?\{(.*)\}", re.DOTALL)
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_ASSIGNED = re.compile(r"\b(\w+)\s*[:+\-*/]?=(?!=)")
_SCRIPTS = ("code", "_onSuccess", "_onFailure", "_onHalted", "_post")


@dataclass(frozen=True, eq=False)
class TreeNode:
    """A node of a BehaviorTree.CPP tree. As a step of a script, it stands for its whole subtree.

    `kind` is its `ID`, and `tag` is its element's name, which differs in `<Action ID="Dock"/>`.
    `attributes` are its ports, and the reserved ones that begin with an underscore. `where` is its
    file and its line.
    """

    kind: str
    tag: str
    name: str = ""
    attributes: Mapping[str, str] = field(default_factory=dict)
    children: tuple["TreeNode", ...] = ()
    where: str = ""
    version: int = 4

    @property
    def ports(self) -> dict[str, str]:
        """The ports that have a value, in the order in which they are written."""
        return {key: x for key, x in self.attributes.items() if x and not key.startswith("_")}

    @property
    def constants(self) -> dict[str, str]:
        """The ports whose values do not come from the blackboard."""
        return {key: x for key, x in self.ports.items() if not _BLACKBOARD_KEY.fullmatch(x)}

    def bind(self, blackboard: Mapping[str, str]) -> "TreeNode":
        """Returns the node with the entries of the blackboard that are known filled in."""
        known = {}
        for port, value in self.ports.items():
            if key := _BLACKBOARD_KEY.fullmatch(value):
                known[port] = blackboard.get(port if key[1] == "=" else key[1], value)
        return replace(self, attributes={**self.attributes, **known}) if known else self

    def number(self, *ports: str, default: float | None = None, least: float = 0) -> float | None:
        """Returns the first of these ports that is given; None if it is on the blackboard.

        Raises `DomainError` if it is no number from `least` up, or is missing and has no default.
        """
        port = next((port for port in ports if port in self.ports), None)
        if port is None and default is None:
            raise self.error(f"has no {ports[0]!r}. Add it.")
        if port is None or port not in self.constants:
            return default if port is None else None
        try:
            value = float(self.ports[port])
        except ValueError:
            value = math.nan
        if not least <= value < 2**63:
            limit = f" from {least:g} up" * math.isfinite(least)
            raise self.error(f"has {port}={self.ports[port][:40]!r}. Give a number{limit}.")
        return value

    def count(self, *ports: str, default: int | None = None, least: float = 0) -> int | None:
        """Returns a port as `number` does, and raises `DomainError` unless it is whole."""
        value = self.number(*ports, default=default, least=least)
        if value is not None and value != int(value):
            raise self.error(f"has {ports[0]}={value:g}. Give a whole number.")
        return None if value is None else int(value)

    def truth(self, attribute: str, *, default: bool | None = None) -> bool | None:
        """Returns an attribute that is plainly true or false; None if it is a script or a key."""
        text = self.attributes.get(attribute, "")
        return _TRUTHS.get(text.lower()) if text else default

    def error(self, message: str) -> DomainError:
        """Builds an error about the node. `message` goes on from its kind."""
        return DomainError(f"{self.where}: {self.kind} {message}")

    def walk(self) -> Iterator["TreeNode"]:
        """Yields the node and all that are inside it."""
        yield self
        for child in self.children:
            yield from child.walk()

    def written_keys(self) -> set[str]:
        """Returns the keys of the blackboard that a script or a node inside this one sets."""
        nodes = [node.attributes for node in self.walk()]
        scripts = (each.get(name, "") for each in nodes for name in _SCRIPTS)
        keys = {each["output_key"].strip("{}") for each in nodes if "output_key" in each}
        return keys.union(*map(_ASSIGNED.findall, scripts))
