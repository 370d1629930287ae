"""The public surface, as lines. Run this file to add what is new to the record."""

import importlib
import inspect
import re
from pathlib import Path
from xml.etree import ElementTree

import typer

from exec_monitor.cli import app
from exec_monitor.client.processes import NODES
from exec_monitor.ros.node import MonitorNode

ROOT = Path(__file__).parents[2]
RECORD = Path(__file__).with_name("public.txt")
PUBLIC_PACKAGES = (
    "assessment",
    "behaviours",
    "domain",
    "domain.pddl",
    "experience",
    "experience.bags",
    "experience.csv_log",
    "experience.fleet",
    "preemption",
    "preemption.learning",
    "recovery.prediction",
    "utility",
)


def documented_interfaces():
    """Each node, name and type in the manual, which another test holds to the running nodes."""
    rows = r"^\| `(\w+)` \| `(exec_monitor/\w+)` \| \[`([\w/]+)`\]"
    return re.findall(rows, (ROOT / "docs/nodes.md").read_text(), re.MULTILINE)


def node_class(name):
    module = importlib.import_module(f"exec_monitor.nodes.{name}")
    if hasattr(module, "__path__"):
        module = importlib.import_module(f"{module.__name__}.node")
    classes = (each for each in vars(module).values() if isinstance(each, type))
    return next(each for each in classes if MonitorNode in each.__bases__)


def surface():
    lines = {" ".join(("ros", *row)) for row in documented_interfaces()}
    lines |= {*_definitions(), *_flags(typer.main.get_command(app), "exec-monitor"), *_python()}
    for node in NODES:
        for name, parameter in node_class(node).PARAMETERS.items():
            lines.add(f"parameter {node} {name} {type(parameter.default).__name__}")
    for path in (ROOT / "launch").glob("*.xml"):
        arguments = ElementTree.parse(path).findall("arg")
        lines |= {f"launch {path.name} {argument.get('name')}" for argument in arguments}
    return lines


def _definitions():
    for path in (path for kind in ("msg", "srv", "action") for path in (ROOT / kind).iterdir()):
        for part, text in enumerate(path.read_text().split("\n---")):
            fields = (" ".join(line.partition("#")[0].split()) for line in text.splitlines())
            yield from (f"{path.name} {part} {field}" for field in fields if field)


def _flags(command, name):
    yield f"command {name}"
    for place, parameter in enumerate(command.params):
        is_option = parameter.param_type_name == "option"
        spellings = parameter.opts if is_option else [f"argument {place}"]
        yield from (
            f"command {name} {each}{' required' * parameter.required}" for each in spellings
        )
    for inner, each in getattr(command, "commands", {}).items():
        yield from _flags(each, f"{name} {inner}")


def _python():
    for package in PUBLIC_PACKAGES:
        module = importlib.import_module(f"exec_monitor.{package}")
        for name in module.__all__:
            thing = getattr(module, name)
            members = vars(thing).items() if isinstance(thing, type) else ()
            yield from _signature(f"python {package}.{name}", thing)
            for key, member in members:
                if not key.startswith("_"):
                    yield from _signature(f"python {package}.{name}.{key}", member)


def _signature(name, thing):
    """Nothing of what is inherited from a library, which may change with it."""
    yield name
    function = vars(thing).get("__init__") if isinstance(thing, type) else thing
    if inspect.isfunction(function):
        for place, each in enumerate(inspect.signature(function).parameters.values()):
            where = "keyword" if each.kind is each.KEYWORD_ONLY else place
            if each.name != "self":
                yield f"{name} {where} {each.name}{' required' * (each.default is each.empty)}"


if __name__ == "__main__":
    known = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*known, *surface()})))
