"""The `init` command, which writes a first domain file for the user to edit."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from exec_monitor.cli.files import replacing_path
from exec_monitor.cli.options import Db, Listen, Namespace, RulesFile, ros_client
from exec_monitor.cli.output import CommandError
from exec_monitor.common.wording import counted
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.domain_file import TREE_SUFFIXES
from exec_monitor.domain.domain_schema import ACTION_TYPE, FORMAT_VERSION
from exec_monitor.experience import Store, default_store_path
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.experience.rules import Rules

_RECENT_ATTEMPTS = 50  # An action's parameters are the commonest among this many attempts.
_EXAMPLE_STEPS = 3


class _FoundAction(NamedTuple):
    """What the store or the ROS graph shows of one action.

    `example` has a value for each parameter, and `fields` has the type of each field of the goal.
    `outer` is the action that it mostly runs inside, if any.
    """

    example: Mapping[str, str] = {}
    type_name: str = ""
    fields: Mapping[str, str] = {}
    outer: str = ""


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("domain.yaml"),
    db: Db = None,
    live: Annotated[
        bool,
        typer.Option(
            "--live", help="Also list the actions on the ROS graph. With no store, it always does."
        ),
    ] = False,
    namespace: Namespace = "",
    rules: RulesFile = None,
    listen: Listen = 3.0,
) -> None:
    """Write a first domain file.

    It lists the actions in the store, or those on the ROS graph.
    """
    if path.suffix.lower() in (".pddl", *TREE_SUFFIXES):
        raise CommandError(
            f"{path}: 'init' writes YAML, so give a name such as domain.yaml. A tree or a PDDL "
            "file can be passed to --domain as it is."
        )
    if path.is_file():
        raise CommandError(f"{path}: The file exists and was not changed. Choose another name.")
    store = db or default_store_path(namespace)
    actions = _stored_actions(store) if db or store.exists() else {}
    if live or not (actions or db):
        for name, action in _served_actions(namespace, Rules(rules), listen).items():
            stored = actions.get(name, action)
            actions[name] = action._replace(example=stored.example, outer=stored.outer)
    if not actions:
        raise CommandError("No action was found. Start the robot, and try 'exec-monitor doctor'.")
    script = "my_task"
    while script in actions:
        script += "_"
    with replacing_path(path) as partial:
        partial.write_text("\n".join([*_yaml_lines(actions, script), ""]), encoding="utf-8")
        if partial != path:
            load_domain(partial)
    count = sum(not action.outer for action in actions.values())
    print(f"Wrote {counted(count, 'action')} to {path}. Edit {script}, then assess it.")


def _stored_actions(db: Path) -> dict[str, _FoundAction]:
    actions = {}
    with Store(db) as store:
        totals, nesting = store.totals(), NestingCache(store).read()
        for name in sorted(totals.keys() - nesting.leaves, key=lambda n: (-totals[n].total(), n)):
            recent = [attempt.arguments for attempt in store.recent(_RECENT_ATTEMPTS, action=name)]
            ((usual, _),) = Counter(map(tuple, recent)).most_common(1)
            values = next(each for each in reversed(recent) if tuple(each) == usual)
            is_named = all(re.fullmatch(r"[A-Za-z_]\w*", key) for key in usual)
            keys = usual if is_named else [f"argument_{n + 1}" for n in range(len(usual))]
            (top,) = nesting.outer_actions([name])
            example = dict(zip(keys, values.values(), strict=True))
            actions[name] = _FoundAction(example, outer=top if top != name else "")
    return actions


def _served_actions(namespace: str, rules: Rules, seconds: float) -> dict[str, _FoundAction]:
    with ros_client(namespace) as client:
        from exec_monitor.client.doctor import Doctor
        from exec_monitor.ros.action_graph import installed_action

        types = Doctor(client, rules, seconds).actions()
    classes = {kind: installed_action(kind) for kind in types.values()}
    fields = {kind: c.Goal.get_fields_and_field_types() for kind, c in classes.items() if c}
    return {name: _FoundAction({}, kind, fields.get(kind, {})) for name, kind in types.items()}


def _yaml_lines(actions: Mapping[str, _FoundAction], script: str) -> Iterator[str]:
    yield "# The manual's page on domain files has every key."
    yield f"version: {FORMAT_VERSION}\n\nactions:"
    outer = {name: action for name, action in actions.items() if not action.outer} or actions
    for name, action in sorted(outer.items()):
        yield f"  {_yaml_scalar(name)}:"
        if inner := sorted(each for each in actions if actions[each].outer == name):
            yield f"    # It runs these by itself: {', '.join(map(_yaml_scalar, inner))}"
        if action.example:
            yield f"    parameters: [{', '.join(map(_yaml_scalar, action.example))}]"
        if ACTION_TYPE.fullmatch(action.type_name):
            yield f"    type: {action.type_name}"
        if action.fields:
            yield "    # goal:  # Needed only for the executor to run it"
            yield from (f"    #   {field}:  # {kind}" for field, kind in action.fields.items())
    yield f"\nscripts:\n  {script}:  # An example: put in your own steps\n    steps:"
    for name, action in list(outer.items())[:_EXAMPLE_STEPS]:
        values = tuple(value or "none" for value in action.example.values())
        yield f"      - {_yaml_scalar(str(Call(name, values)))}"


def _yaml_scalar(text: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z_/][\w/(), ]*", text, re.ASCII) and text.lower() not in (
        "true",
        "false",
        "null",
    )
    return text if is_plain else json.dumps(text, ensure_ascii=False)
