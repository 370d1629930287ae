"""Reads the sections of a domain file that recovery uses: PDDL, tasks, sensors and the camera."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path

from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.comparison import Comparison
from exec_monitor.domain.conditions import ANYTHING, check_effect, parse_condition, parse_literals
from exec_monitor.domain.domain_schema import (
    ActionSection,
    DomainSection,
    SensorSection,
    TaskSection,
)
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.pddl import Pddl, UnsupportedError
from exec_monitor.domain.pddl.actions import action_of
from exec_monitor.domain.pddl.model import ROOT_TYPE
from exec_monitor.domain.perception_config import RELATIONS, PerceptionConfig
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.sensors import Sensor
from exec_monitor.domain.sentences import SLOT, SentenceTask
from exec_monitor.domain.yaml_file import Location, YamlFile

_FROM_PDDL = ("parameters", "pre", "operating", "success")


def pddl_actions(path: Path, pddl: Pddl | None) -> dict[str, Action]:
    """Returns the actions of a PDDL domain, by name."""
    try:
        return {s.name: action_of(s, pddl) for s in pddl.schemas} if pddl else {}
    except UnsupportedError as error:
        raise UnsupportedError(f"{path}: {error}") from None


def with_parameters(
    file: YamlFile, content: DomainSection, planned: Mapping[str, Action]
) -> DomainSection:
    """Lists the PDDL actions among the file's own, so that scripts and goals can name them."""
    sections = dict(content.actions)
    for name, action in planned.items():
        section = sections.get(name) or ActionSection()
        for key in (key for key in _FROM_PDDL if key in section.model_fields_set):
            raise file.error(("actions", name, key), f"The PDDL domain gives {key!r}. Remove it.")
        sections[name] = section.model_copy(update={"parameters": list(action.parameters)})
    return content.model_copy(update={"actions": sections})


def merged(stated: Action, planned: Action | None) -> Action:
    """Combines a PDDL action's conditions and effects with its settings in the domain file."""
    if planned is None:
        return stated
    return replace(
        stated,
        pre=planned.pre,
        operating=planned.operating,
        success=planned.success,
        prior=replace(stated.prior, duration=stated.prior.duration or planned.prior.duration),
        binding=replace(stated.binding, server=stated.binding.server or planned.binding.server),
    )


def read_tasks(file: YamlFile, content: DomainSection, pddl: Pddl | None) -> list[SentenceTask]:
    """Reads `tasks`, and checks every goal against the PDDL domain's types."""
    if content.tasks and not pddl:
        raise file.error(("tasks",), "Tasks need a planning domain. Name its files under 'pddl'.")
    return [_task(file, ("tasks", i), s, pddl) for i, s in enumerate(content.tasks) if pddl]


def read_sensors(file: YamlFile, content: DomainSection) -> list[Sensor]:
    """Reads `sensors`, which maps topics to facts."""
    return [_sensor(file, text, section) for text, section in content.sensors.items()]


def read_sight(file: YamlFile, content: DomainSection) -> PerceptionConfig:
    """Reads `perception`, which says what facts the camera can check."""
    section, facts = content.perception, {}
    for fact, shown_by in section.facts.items():
        try:
            facts[parse_call(fact)] = relation = parse_call(shown_by)
            if RELATIONS.get(relation.name) != len(relation.arguments):
                known = ", ".join(str(Call(name, ("a", "b")[:n])) for name, n in RELATIONS.items())
                raise DomainError(f"'{relation}' is not a relation. Use one of: {known}.")
        except DomainError as error:
            raise file.error(("perception", "facts", fact), str(error)) from None
    search = (content.actions | content.scripts).get(section.search)
    if section.search and (search is None or len(search.parameters) > 1):
        raise file.error(
            ("perception", "search"),
            f"{section.search!r} must be an action or a script with one parameter, or none.",
        )
    return PerceptionConfig(facts, section.labels, section.search, section.search_time)


def _task(file: YamlFile, at: Location, section: TaskSection, pddl: Pddl) -> SentenceTask:
    patterns = tuple(pattern.lower() for pattern in section.say)
    slots = SLOT.findall(patterns[0])
    if any(sorted(SLOT.findall(pattern)) != sorted(set(slots)) for pattern in patterns):
        raise file.error((*at, "say"), "Each wording must have the same {slots}, once each.")
    kinds = {slot: section.types.get(slot, slot) for slot in slots}
    for slot, kind in kinds.items():
        if kind not in (*pddl.types, ROOT_TYPE) or not pddl.objects_of(kind):
            raise file.error(
                (*at, "say"),
                f"No object is of the type {kind!r}. Name the type of {{{slot}}} under 'types', "
                "and list its objects in the PDDL problem.",
            )
    stages = []
    for index, text in enumerate(section.goals):
        try:
            stages.append(_stage(text, kinds, pddl))
        except DomainError as error:
            raise file.error((*at, "goals", index), str(error)) from None
    choices = {slot: tuple(pddl.objects_of(kind)) for slot, kind in kinds.items()}
    return SentenceTask(patterns, choices, tuple(stages))


def _stage(text: str, kinds: Mapping[str, str], pddl: Pddl) -> tuple[Call, ...]:
    goals: list[Call] = []
    for (fact, holds), *others in parse_condition(text.lower()).disjuncts:
        if others or not holds:
            raise DomainError("A goal is one fact, or several with 'or' between them.")
        wanted = dict(enumerate(pddl.predicates.get(fact.name, ())))
        choices = (
            pddl.objects_of(wanted[i]) if name == ANYTHING and i in wanted else [name]
            for i, name in enumerate(fact.arguments)
        )
        goals += (Call(fact.name, arguments) for arguments in product(*choices))
    if fault := next(filter(None, (pddl.fault_in(goal, kinds) for goal in goals)), ""):
        raise DomainError(fault)
    if not goals:
        raise DomainError("No object fits the '*'.")
    return tuple(dict.fromkeys(goals))


def _sensor(file: YamlFile, text: str, section: SensorSection) -> Sensor:
    try:
        literals = check_effect(parse_literals(text))
    except DomainError as error:
        raise file.error(("sensors", text), str(error)) from None
    if len(literals) != 1 or not literals[0].holds:
        raise file.error(("sensors", text), "Name one fact, such as holding(gear).")
    has_test = section.model_fields_set & set(Comparison.model_fields)
    test = section if has_test else None
    return Sensor(literals[0].fact, section.topic, section.field, test, section.lifetime)
