"""Reads a domain file."""

from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from exec_monitor.domain.calls import Call, clean_text, parse_call
from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.scripts import Action, Domain, Script
from exec_monitor.domain.yaml_file import Location, Section, YamlFile

FORMAT_VERSION = 1


def _distinct(names: list[str]) -> list[str]:
    names = [clean_text(name) for name in names]
    if len(set(names)) < len(names):
        raise ValueError("a name is repeated. Give each parameter its own")
    return names


_Parameters = Annotated[list[str], AfterValidator(_distinct)]


class _ActionSection(Section):
    parameters: _Parameters = Field(default_factory=list)


class _ScriptSection(Section):
    parameters: _Parameters = Field(default_factory=list)
    steps: list[str] = Field(min_length=1)


class _DomainSection(Section):
    version: int = FORMAT_VERSION
    actions: dict[str, _ActionSection] = Field(default_factory=dict)
    scripts: dict[str, _ScriptSection] = Field(default_factory=dict)


def load_domain(path: str | Path) -> Domain:
    """Reads and checks a domain file. A `DomainError` gives the file, the line and the cure."""
    file = YamlFile(Path(path).expanduser())
    content = file.validate(_DomainSection)
    if content.version != FORMAT_VERSION:
        raise file.error(
            ("version",),
            f"This release reads version {FORMAT_VERSION} of the format. Upgrade exec_monitor.",
        )
    actions = {
        name: Action(name, tuple(section.parameters)) for name, section in content.actions.items()
    }
    scripts = {
        name: Script(
            name,
            tuple(section.parameters),
            tuple(
                _read_step(file, ("scripts", name, "steps", index), text)
                for index, text in enumerate(section.steps)
            ),
        )
        for name, section in content.scripts.items()
    }
    domain = Domain(actions, scripts)
    _check_calls(file, domain)
    _check_for_recursion(file, domain)
    return domain


def _read_step(file: YamlFile, location: Location, text: str) -> Call:
    try:
        return parse_call(text)
    except DomainError:
        raise file.error(
            location,
            f"Cannot read the step {text!r}. Write one call on each '- ' line, as in "
            "'- place(gear, caddy)'. Between [ and ], a call with a comma needs quotes.",
        ) from None


def _check_calls(file: YamlFile, domain: Domain) -> None:
    names = {*domain.actions, *domain.scripts}
    for name, script in domain.scripts.items():
        if name in domain.actions:
            raise file.error(("scripts", name), f"{name!r} is also an action. Rename one.")
        for index, call in enumerate(script.steps):
            location = ("scripts", name, "steps", index)
            if call.name not in names:
                cure = suggestion(call.name, names) or " Declare it under 'actions'."
                raise file.error(location, f"{call.name!r} is not an action or a script.{cure}")
            try:
                domain.check_arguments(call)
            except DomainError as error:
                raise file.error(location, str(error)) from None


def _check_for_recursion(file: YamlFile, domain: Domain) -> None:
    called = {name: [call.name for call in script.steps] for name, script in domain.scripts.items()}
    try:
        TopologicalSorter(called).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise file.error(
            ("scripts", cycle[0]),
            f"A script calls itself: {' -> '.join(cycle)}. Remove one of these calls.",
        ) from None
