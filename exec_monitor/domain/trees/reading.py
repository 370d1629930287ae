"""Reads the trees of XML files, and of the files that those include, as scripts."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.scripts import Script
from exec_monitor.domain.trees.elements import Element, XmlReader
from exec_monitor.domain.trees.nodes import SUBTREE, TreeNode
from exec_monitor.domain.trees.semantics import check_node

MAX_FILES = 1_000
_SUBTREE_TAGS = (SUBTREE, "SubTreePlus", "Subtree")
_EXPLICIT_TAGS = ("Action", "Condition", "Control", "Decorator", *_SUBTREE_TAGS)
_MODEL_TAGS = ("TreeNodesModel", "TreeNodeModel")
_VERSIONS = {"3": 3, "4": 4}


class Trees(NamedTuple):
    """The trees by their IDs, and every file that they were read from, or that was missing."""

    scripts: dict[str, Script]
    files: tuple[Path, ...]


def read_trees(paths: Iterable[Path]) -> Trees:
    """Reads XML files. Raises `DomainError`, with the file, the line and how to fix it."""
    reader, scripts = _Reader(), dict[str, Script]()
    for path in paths:
        for name, script in reader.read(path).items():
            if name in scripts:
                first, second = (top_node(each).where for each in (scripts[name], script))
                raise DomainError(
                    f"{second}: There is also a tree {name!r} in {first}. Rename or leave out one."
                )
            scripts[name] = script
    for name, script in scripts.items():
        defaults, written = reader.defaults.get(name, {}), top_node(script).written_keys()
        constant = {key: value for key, value in defaults.items() if key not in written}
        scripts[name] = replace(script, defaults=constant)
    return Trees(scripts, tuple(reader.files.values()))


def top_node(script: Script) -> TreeNode:
    """Returns the one step of a script that was read from a tree."""
    assert isinstance(script.steps[0], TreeNode)
    return script.steps[0]


class _Reader:
    def __init__(self) -> None:
        self._xml = XmlReader()
        self._unnamed = 0
        self.files: dict[str, Path] = {}  # By their real paths, so that each is read once.
        self.defaults: dict[str, dict[str, str]] = {}

    def read(self, path: Path) -> dict[str, Script]:
        """Returns the trees of a file and its includes. As in the engine, its own come first."""
        scripts: dict[str, Script] = {}
        pending = [path] if self._is_new(path) else []
        while pending:
            current = pending.pop()
            root = self._xml.read(current)
            scripts = self._own_trees(root) | scripts
            for element in root.children:
                included = _included(element, current) if element.tag == "include" else None
                # The subtrees of a file that is missing become leaves.
                if included and self._is_new(included) and os.path.isfile(included):  # noqa: PTH113
                    pending.append(included)
        return scripts

    def _is_new(self, path: Path) -> bool:
        if len(self.files) > MAX_FILES:
            raise DomainError(f"{path}: The trees are in over {MAX_FILES:,} files. List fewer.")
        return self.files.setdefault(os.path.realpath(path), path) is path

    def _own_trees(self, root: Element) -> dict[str, Script]:
        if root.tag != "root":
            raise root.error(
                f"This is no BehaviorTree.CPP file: it begins with <{root.tag}>, and not <root>."
            )
        stated = root.attributes.get("BTCPP_format", "3").strip()
        if stated not in _VERSIONS:
            raise root.error(f"This release reads formats 3 and 4, and not {stated[:20]!r}.")
        scripts: dict[str, Script] = {}
        for element in root.children:
            if element.tag == "BehaviorTree":
                script = self._tree(element, _VERSIONS[stated])
                if scripts.setdefault(script.name, script) is not script:
                    raise element.error(f"The tree {script.name!r} is given twice. Remove one.")
            elif element.tag in _MODEL_TAGS:
                self._read_defaults(element)
        return scripts

    def _tree(self, element: Element, version: int) -> Script:
        name = clean_text(element.attributes.get("ID", ""))
        if not name:
            name, self._unnamed = f"BehaviorTree_{self._unnamed}", self._unnamed + 1
        if len(element.children) != 1:
            raise element.error(
                f"The tree {name!r} has {len(element.children)} nodes at its top. Give it one, "
                "such as a Sequence."
            )
        return Script(name, (), (_node(element.children[0], version),))

    def _read_defaults(self, model: Element) -> None:
        for subtree in (element for element in model.children if element.tag == SUBTREE):
            ports = (port.attributes for port in subtree.children)
            self.defaults[clean_text(subtree.attributes.get("ID", ""))] = {
                port["name"]: clean_text(port["default"])
                for port in ports
                if "name" in port and "default" in port
            }


def _node(element: Element, version: int) -> TreeNode:
    attributes = {key: clean_text(value) for key, value in element.attributes.items()}
    name, tag, kind = attributes.pop("name", ""), element.tag, element.tag
    if tag in _EXPLICIT_TAGS and not (kind := attributes.pop("ID", "")):
        raise element.error(f"<{tag}> has no ID. Add one.")
    if tag == SUBTREE and version == 3:
        attributes = _remapped(attributes)
    if "__autoremap" in attributes:
        attributes["_autoremap"] = attributes.pop("__autoremap")
    children = tuple(_node(child, version) for child in element.children)
    tag = SUBTREE if tag in _SUBTREE_TAGS else tag
    node = TreeNode(kind, tag, name, attributes, children, element.where, version)
    check_node(node)
    return node


def _remapped(attributes: dict[str, str]) -> dict[str, str]:
    """Rewrites a `SubTree` of format 3, whose ports name keys and never hold constants."""
    shared = {"_autoremap": attributes.pop("__shared_blackboard", "")}
    return shared | {
        port: value if port.startswith("_") else "{" + value.strip("{}") + "}"
        for port, value in attributes.items()
    }


def _included(element: Element, including: Path) -> Path | None:
    """Returns the file that an `include` names, or None if its package is not installed."""
    path, package = element.attributes.get("path", ""), element.attributes.get("ros_pkg", "")
    if not path:
        raise element.error("<include> has no path. Add one.")
    if not package or Path(path).is_absolute():
        return including.parent / path
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    shares = (Path(prefix, "share", package) for prefix in prefixes)
    return next((share / path for share in shares if os.path.isdir(share)), None)  # noqa: PTH112
