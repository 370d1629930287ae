"""Reads a domain file into a `Domain`, and makes the checks that its schema cannot."""

import math
import os
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from exec_monitor.domain.calls import Call, check_arguments, clean_text, parse_call, split_task
from exec_monitor.domain.conditions import Conjunction, Literal, matches
from exec_monitor.domain.domain_schema import (
    FORMAT_VERSION,
    ActionSection,
    CaseSection,
    DomainSection,
    ScriptSection,
    StepSection,
)
from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.goal_template import fill_template
from exec_monitor.domain.goals import ConditionalValue, Route, TaskGoal, ValueCase
from exec_monitor.domain.pddl import Pddl
from exec_monitor.domain.pddl.reading import read_pddl
from exec_monitor.domain.recovery_sections import (
    merged,
    pddl_actions,
    read_sensors,
    read_sight,
    read_tasks,
    with_parameters,
)
from exec_monitor.domain.scripts import (
    Action,
    Binding,
    Domain,
    Effect,
    Fallback,
    Goto,
    If,
    Label,
    Parallel,
    Preempt,
    Prior,
    Repeat,
    Retry,
    Script,
    StatedChiSquare,
    Step,
    Steps,
    Timeout,
    Wait,
    While,
    calls_in,
)
from exec_monitor.domain.sensors import ContextField
from exec_monitor.domain.trees.nodes import TreeNode
from exec_monitor.domain.trees.reading import Trees, read_trees
from exec_monitor.domain.trees.semantics import is_leaf
from exec_monitor.domain.yaml_file import Location, YamlFile

TREE_SUFFIXES = (".xml", ".btproj")


def load_domain(path: str | Path) -> Domain:
    """Reads and checks a domain file, in YAML, PDDL or BehaviorTree.CPP's XML.

    Raises `DomainError`, with the file, the line and how to fix it.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() == ".pddl":
        pddl_only = read_pddl(path)
        return Domain(pddl_actions(path, pddl_only), pddl=pddl_only)
    if path.suffix.lower() in TREE_SUFFIXES:
        return _trees_only(path)
    file = YamlFile(path)
    content = _validated(file)
    names = filter(None, (content.pddl.domain, content.pddl.problem)) if content.pddl else ()
    files = tuple(path.parent / Path(name).expanduser() for name in names)
    pddl = read_pddl(*files) if files else None
    from_pddl = pddl_actions(files[0], pddl) if files else {}
    content = with_parameters(file, content, from_pddl)
    trees = _listed_trees(file, content)
    reader = _StepReader(file, content, trees.scripts)
    scripts = dict(trees.scripts)
    for name, section in content.scripts.items():
        if name in content.actions:
            raise file.error(("scripts", name), f"{name!r} is also an action. Rename one.")
        scripts[name] = Script(
            name,
            tuple(section.parameters),
            reader.steps(section.steps, ("scripts", name, "steps"), frozenset()),
            section.pre,
            section.operating,
            section.success,
            section.failure,
            section.interruptible,
            _label_only(file, ("scripts", name), section),
        )
    _check_for_recursion(scripts, file)
    actions = {name: _action(file, name, section) for name, section in content.actions.items()}
    goals = {
        name: TaskGoal(
            name,
            tuple(section.parameters),
            tuple(
                reader.calls(text, ("goals", name, "plans", index))
                for index, text in enumerate(section.plans)
            ),
            _conditional_value(section.value, 0.0),
            _conditional_value(section.deadline, math.inf),
            _conditional_value(section.switch_cost, 0.0),
            section.retries,
            _route(file, name, content, reader),
        )
        for name, section in content.goals.items()
    }
    return Domain(
        {name: merged(action, from_pddl.get(name)) for name, action in actions.items()},
        scripts,
        _initial(pddl, content.initial),
        goals,
        content.values,
        read_sight(file, content),
        tuple(read_sensors(file, content)),
        pddl,
        tuple(read_tasks(file, content, pddl)),
        files + trees.files,
        _context(content),
    )


def load_context(path: Path) -> tuple[ContextField, ...]:
    """Reads only a domain file's `context`, which spares the logger its PDDL."""
    is_yaml = path.suffix.lower() not in (".pddl", *TREE_SUFFIXES)
    return _context(_validated(YamlFile(path))) if is_yaml else ()


def _trees_only(path: Path) -> Domain:
    scripts, files = read_trees([path])
    if not scripts:
        raise DomainError(f"{path}:1: The file has no <BehaviorTree>. Give one that has.")
    _check_for_recursion(scripts)
    return Domain(scripts=scripts, files=files[1:])


def _listed_trees(file: YamlFile, content: DomainSection) -> Trees:
    """Reads the files under `trees`. A folder stands for the XML files in it."""
    paths, folders = list[Path](), list[Path]()
    for entry in content.trees:
        path = file.path.parent / os.path.expanduser(entry)  # noqa: PTH111 (never raises)
        folders += [path] * os.path.isdir(path)  # noqa: PTH112
        paths += sorted(path.glob("*.xml")) if path in folders else [path]
    trees = read_trees(paths)
    for section in ("actions", "scripts"):
        for name in trees.scripts.keys() & getattr(content, section):
            raise file.error((section, name), f"{name!r} is also a tree. Rename one.")
    # A folder's time of change tells a running node that a file was added.
    return trees._replace(files=(*trees.files, *folders))


def _validated(file: YamlFile) -> DomainSection:
    if (version := file.top_level("version")) not in (None, FORMAT_VERSION, str(FORMAT_VERSION)):
        raise file.error(
            ("version",),
            f"This release reads version {FORMAT_VERSION} of the format, and not {version!r}. "
            "Upgrade exec_monitor.",
        )
    return file.validate(DomainSection)


def _context(content: DomainSection) -> tuple[ContextField, ...]:
    entries = content.context.items()
    return tuple(ContextField(name, e.topic, e.field, e.lifetime) for name, e in entries)


def _initial(pddl: Pddl | None, stated: Conjunction) -> Conjunction:
    """Returns the PDDL problem's initial facts, overridden by those that the file states."""
    denied = [fact for fact, holds in stated if not holds]
    from_problem = sorted(pddl.initial) if pddl else []
    kept = (fact for fact in from_problem if not any(matches(other, fact) for other in denied))
    return (*map(Literal, kept), *stated)


def _action(file: YamlFile, name: str, section: ActionSection) -> Action:
    prior = section.prior
    try:
        fill_template(section.goal, dict.fromkeys(section.parameters, ""), None)
    except DomainError as error:
        raise file.error(("actions", name, "goal"), str(error)) from None
    return Action(
        name,
        tuple(section.parameters),
        section.pre,
        section.operating,
        tuple(Effect(group.effect, group.probability) for group in section.success),
        tuple(Effect(group.effect, group.probability) for group in section.failure),
        Prior(
            prior.success, prior.duration, prior.spread, math.inf if prior.fixed else prior.weight
        ),
        tuple(StatedChiSquare(case.t0, case.dof, case.if_) for case in section.chi_square),
        Binding(
            section.server,
            section.type,
            section.goal,
            section.timeout,
            _label_only(file, ("actions", name), section),
            section.starts_later,
        ),
        section.interruptible,
    )


def _route(
    file: YamlFile, name: str, content: DomainSection, reader: "_StepReader"
) -> Route | None:
    section, at = content.goals[name].route, ("goals", name, "route")
    if bool(section) == bool(content.goals[name].plans):
        raise file.error(at, f"Give {name!r} either 'plans' or a 'route'.")
    if section is None:
        return None
    if (action := content.actions.get(section.by)) is None:
        hint = suggestion(section.by, content.actions) or " Declare it under 'actions'."
        raise file.error((*at, "by"), f"{section.by!r} is not an action.{hint}")
    if len(action.parameters) != 1 + bool(section.from_):
        raise file.error(
            (*at, "by"),
            f"A route's action has one parameter, for where it goes. With 'from' it has two, for "
            f"where it starts and where it goes. {section.by!r} has {len(action.parameters)}.",
        )
    legs = tuple(call for text in section.legs for call in reader.calls(text, (*at, "legs")))
    if other := next((leg for leg in legs if leg.name != section.by), None):
        raise file.error((*at, "legs"), f"'{other}' is no call of {section.by!r}.")
    retreat = reader.calls(section.retreat, (*at, "retreat")) if section.retreat else ()
    return Route(section.by, clean_text(section.to), clean_text(section.from_), legs, retreat)


def _label_only(
    file: YamlFile, at: Location, section: ActionSection | ScriptSection
) -> tuple[str, ...]:
    for name in section.label_only:
        if name not in section.parameters:
            hint = suggestion(name, section.parameters) or " Add it to 'parameters'."
            raise file.error((*at, "label_only"), f"{name!r} is not a parameter.{hint}")
    return tuple(section.label_only)


def _conditional_value(cases: list[CaseSection], default: float) -> ConditionalValue:
    return ConditionalValue(
        tuple(ValueCase(c.then, c.if_, c.after, c.per_second) for c in cases), default
    )


class _StepReader:
    """Converts the steps of scripts and plans, and checks their calls and jumps."""

    def __init__(self, file: YamlFile, content: DomainSection, trees: Iterable[str]) -> None:
        self._file = file
        self._parameters: dict[str, tuple[str, ...]] = dict.fromkeys(trees, ())
        self._parameters |= {
            name: tuple(section.parameters)
            for name, section in (content.actions | content.scripts).items()
        }

    def steps(self, sections: list[StepSection], at: Location, labels: frozenset[str]) -> Steps:
        """Reads a list of steps. `labels` are those of the enclosing lists."""
        for index, section in enumerate(sections):
            if section.label is not None:
                if section.label in labels or section.label.isdecimal():
                    raise self._file.error(
                        (*at, index),
                        f"The label {section.label!r} is taken or a number. Rename it.",
                    )
                labels |= {section.label}
        return tuple(
            _with_timeout(self._step(section, (*at, index), labels, len(sections)), section)
            for index, section in enumerate(sections)
        )

    def calls(self, text: str, at: Location) -> tuple[Call, ...]:
        """Reads a plan, which is calls with semicolons between them."""
        return tuple(self._call(part, at) for part in split_task(text) or [text])

    def _step(self, section: StepSection, at: Location, labels: frozenset[str], count: int) -> Step:
        def inner(sections: list[StepSection], *keys: str | int) -> Steps:
            return self.steps(sections, (*at, *keys), labels)

        def closed(sections: list[StepSection], *keys: str | int) -> Steps:
            """Reads steps that no jump may leave, since that would leave them with no outcome."""
            return self.steps(sections, (*at, *keys), frozenset())

        if section.call is not None:
            return self._call(section.call, at)
        if section.label is not None:
            return Label(section.label)
        if section.goto is not None:
            return Goto(self._target(section.goto, at, labels, count), section.if_)
        if section.then:
            return If(section.if_, inner(section.then, "then"), inner(section.else_, "else"))
        if section.do:
            return While(section.while_, inner(section.do, "do"))
        if section.preempt:
            steps = closed(section.preempt, "preempt")
            first = next((call.name for call in calls_in(steps)), None)
            if first is None:
                raise self._file.error(at, "There is no action to preempt. Add a call.")
            name = section.name.strip(" /") or first
            return Preempt(steps, inner(section.retreat, "retreat"), int(section.attempts), name)
        if section.retry:
            return Retry(inner(section.retry, "retry"), _limit(section.attempts))
        if section.wait is not None:
            return Wait(section.wait)
        if section.repeat:
            return Repeat(closed(section.repeat, "repeat"), _limit(section.times))
        if section.parallel:
            branches = tuple(closed(s, "parallel", i) for i, s in enumerate(section.parallel))
            return Parallel(branches, section.successes or len(branches))
        return Fallback(tuple(inner(s, "fallback", i) for i, s in enumerate(section.fallback)))

    def _call(self, text: str, at: Location) -> Call:
        try:
            call = parse_call(text)
        except DomainError:
            raise self._file.error(
                at,
                f"Cannot read the step {text!r}. Write one call on each '- ' line, as in "
                "'- place(gear, caddy)'. Between [ and ], a call with a comma needs quotes.",
            ) from None
        if call.name not in self._parameters:
            hint = suggestion(call.name, self._parameters) or " Declare it under 'actions'."
            raise self._file.error(at, f"{call.name!r} is not an action or a script.{hint}")
        try:
            check_arguments(call, self._parameters[call.name])
        except DomainError as error:
            raise self._file.error(at, str(error)) from None
        return call

    def _target(self, target: str, at: Location, labels: frozenset[str], count: int) -> str | int:
        if target in labels:
            return target
        if target in map(str, range(1, count + 1)):
            return int(target)
        hint = suggestion(target, labels) or (
            f" Name a label in this list or one around it, or a step from 1 to {count}."
        )
        if closed := [key for key in at[3:] if key in ("preempt", "repeat", "parallel")]:
            hint += f" No jump may leave the steps of a {closed[-1]!r}."
        raise self._file.error((*at, "goto"), f"There is no {target!r} to go to.{hint}")


def _with_timeout(step: Step, section: StepSection) -> Step:
    return step if section.timeout is None else Timeout(step, section.timeout)


def _limit(count: float) -> int | None:
    return None if count == math.inf else int(count)


def _check_for_recursion(scripts: dict[str, Script], file: YamlFile | None = None) -> None:
    def called(script: Script) -> list[str]:
        if isinstance(top := script.steps[0], TreeNode):
            return [node.kind for node in top.walk() if is_leaf(node)]
        return [call.name for call in calls_in(script.steps)]

    try:
        TopologicalSorter({name: called(script) for name, script in scripts.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"A script calls itself: {' -> '.join(cycle)}."
        if isinstance(top := scripts[cycle[0]].steps[0], TreeNode):
            raise DomainError(f"{top.where}: {message} Use Repeat to repeat nodes.") from None
        assert file
        raise file.error(
            ("scripts", cycle[0]), f"{message} Use 'while' or 'retry' to repeat steps."
        ) from None
