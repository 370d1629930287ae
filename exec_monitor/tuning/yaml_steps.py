"""Finds the steps of a domain file's scripts in its text, and rewrites them there."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import yaml

from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.domain.errors import DomainError
from exec_monitor.tuning.edits import (
    Edit,
    Span,
    edited,
    line_start,
    newline_of,
    reordered,
    whole_lines,
)
from exec_monitor.tuning.written_step import Settings, WrittenStep

# The keys under which a step has steps. Those of one step are numbered in this order.
_INNER_STEPS = ("then", "else", "do", "retry", "repeat", "preempt", "retreat")
_PLAIN = re.compile(r"[A-Za-z_/][\w/.()-]*")


class YamlSteps:
    """Reads the steps of a domain file that is known to load."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        self._scripts = _values(_values(root).get("scripts"))
        self._uses = Counter(_nodes_in(root) if root else ())

    def of_script(self, name: str) -> Iterator[WrittenStep]:
        """Yields the steps of a script, but none that an alias shares with another place."""
        return self._steps(_listed(_values(self._scripts.get(name)).get("steps")), ())

    def _steps(self, nodes: Sequence[yaml.Node], at: tuple[int, ...]) -> Iterator[WrittenStep]:
        for number, node in enumerate(nodes, start=1):
            yield from self._step(node, (*at, number))

    def _step(self, node: yaml.Node, at: tuple[int, ...]) -> Iterator[WrittenStep]:
        values = _values(node)
        if all(map(self._is_editable, _nodes_in(node))):
            yield from self._own(node, at)
        yield from self._steps([x for key in _INNER_STEPS for x in _listed(values.get(key))], at)
        for number, option in enumerate(_listed(values.get("fallback", values.get("parallel"))), 1):
            steps = _listed(option)
            if len(steps) == 1 and _values(steps[0]).keys() <= {"call"}:
                yield from self._step(steps[0], (*at, number))
            else:
                yield from self._steps(steps, (*at, number))

    def _is_editable(self, node: yaml.Node) -> bool:
        is_text_block = isinstance(node, yaml.ScalarNode) and node.style in ("|", ">")
        return self._uses[node] == 1 and node.value != "" and not is_text_block

    def _own(self, node: yaml.Node, at: tuple[int, ...]) -> Iterator[WrittenStep]:
        values, step = _values(node), partial(WrittenStep, file=self._path, position=at)
        if isinstance(node, yaml.ScalarNode) or "call" in values:
            yield step(kind="action", rewrite=partial(_rewrite_call, node))
        elif "retry" in values and (count := values.get("attempts")):
            yield step(
                kind="retry",
                attempts=int(count.value) if count.value != "unlimited" else math.inf,
                rewrite=lambda new: [Edit(_span(count), str(new.attempts))],
            )
        elif isinstance(options := values.get("fallback"), yaml.SequenceNode):
            bare = [_span(option) for option in options.value]
            lines = whole_lines(self._text, bare, r" *- +", r"#[^\r\n]*")
            if spans := bare if options.flow_style else lines:
                yield step(
                    kind="fallback",
                    options=len(spans),
                    rewrite=lambda new: reordered(spans, new.order or ()),
                )


def with_script(
    text: str, name: str, calls: Sequence[Call], actions: Mapping[str, Sequence[str]]
) -> str:
    """Adds a script to a domain file's text, and declares `actions` with their parameters."""
    declarations = {
        action: f"{{parameters: [{', '.join(map(_scalar, names))}]}}" if names else "{}"
        for action, names in actions.items()
    }
    steps = [_scalar(str(call)) for call in calls]
    for action, declaration in reversed(declarations.items()):
        entry = f"{_scalar(action)}: {declaration}"
        text = _with_entry(text, "actions", [entry], entry)
    lines = [f"{name}:", "  steps:", *(f"    - {step}" for step in steps)]
    return _with_entry(text, "scripts", lines, f"{name}: {{steps: [{', '.join(steps)}]}}")


def _with_entry(text: str, section: str, lines: list[str], inline: str) -> str:
    """Adds an entry at the top of a section: as `lines`, or `inline` between braces."""
    root, newline = yaml.compose(text, Loader=yaml.BaseLoader), newline_of(text)
    node = _values(root).get(section)
    if isinstance(node, yaml.MappingNode) and node.flow_style:
        at, new = node.start_mark.index + 1, inline + ", " * bool(node.value)
    elif isinstance(root, yaml.CollectionNode) and root.flow_style:
        raise DomainError(f"The domain file has no '{section}' to add to. Write the task there.")
    elif isinstance(node, yaml.MappingNode):
        first = node.value[0][0].start_mark
        at = line_start(text, first.index)
        new = "".join(" " * first.column + line + newline for line in lines)
    elif node:
        at = _span(node).end
        at += len(re.split(r"[\r\n]", text[at:], maxsplit=1)[0])
        new = "".join(f"{newline}  {line}" for line in lines)
    else:
        at, new = len(text), newline * (text[-1:] not in ("", "\n")) + f"{section}:{newline}"
        new += "".join(f"  {line}{newline}" for line in lines)
    return edited(text, [Edit(Span(at, at), new)])


def _rewrite_call(node: yaml.Node, new: Settings) -> list[Edit]:
    """Writes the new form between braces, which fits wherever the call stood."""
    values = _values(node)
    call, old = values.get("call", node), values.get("timeout")
    timeout = f"{new.timeout:g}" if new.timeout else old.value if old else ""
    step = _scalar(call.value)
    step = f"{{call: {step}, timeout: {timeout}}}" if timeout else step
    if not old:
        whole = f"{{retry: [{step}], attempts: {new.attempts}}}" if new.attempts else step
        return [Edit(_span(node), whole)]
    if not new.attempts:
        return [Edit(_span(old), timeout)]
    keys = {key.value: key for key, _ in node.value}
    return [
        Edit(_span(keys["call"]), "retry"),
        Edit(_span(call), f"[{step}]"),
        Edit(_span(keys["timeout"]), "attempts"),
        Edit(_span(old), str(new.attempts)),
    ]


def _scalar(text: str) -> str:
    is_plain = _PLAIN.fullmatch(text) and text.lower() not in ("true", "false", "null")
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def _values(node: yaml.Node | None) -> dict[str, yaml.Node]:
    pairs = node.value if isinstance(node, yaml.MappingNode) else ()
    return {clean_text(key.value): value for key, value in pairs}


def _listed(node: yaml.Node | None) -> list[yaml.Node]:
    """Returns the steps of a list, which may be written as its one step."""
    if isinstance(node, yaml.SequenceNode):
        return list(node.value)
    return [node] if node and node.value else []


def _nodes_in(node: yaml.Node) -> Iterator[yaml.Node]:
    yield node
    for inner in node.value if isinstance(node, yaml.SequenceNode) else _values(node).values():
        yield from _nodes_in(inner)


def _span(node: yaml.Node) -> Span:
    """Returns where a node is written. A block's own end mark lies after the comments below it."""
    last = node
    while isinstance(last, yaml.CollectionNode) and not last.flow_style:
        last = last.value[-1] if isinstance(last, yaml.SequenceNode) else last.value[-1][1]
    return Span(node.start_mark.index, last.end_mark.index)
