"""Static checks of a task or a domain, which need no running robot.

They work out which goal each call would send to which server, and find the arguments that would
never reach the robot.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Condition
from exec_monitor.domain.domain_schema import ROS_NAME
from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.goal_template import UNKNOWN, fill_template, parameters_in, texts_in
from exec_monitor.domain.grounding import MAX_STEPS, ground
from exec_monitor.domain.scripts import Action, Domain, Goto, If, Script, While, calls_in, steps_in
from exec_monitor.domain.task import Block, Node, acts_in, walk


class GoalRequest(NamedTuple):
    """The action goal that a call sends, and the server that it goes to.

    A field that depends on an unknown argument is `UNKNOWN`.
    """

    call: Call
    server: str
    type_name: str
    fields: Mapping[str, Any]
    starts_later: bool


class Review(NamedTuple):
    """The result of a static check: the goals that may be sent, and the faults that were found."""

    requests: list[GoalRequest]
    faults: list[str]


def goal_request(
    call: Call, action: Action, domain: Domain, unknown: Iterable[str] = ()
) -> GoalRequest:
    """Builds the goal that a call sends. Raises `DomainError` if it cannot be built.

    `unknown` lists the arguments whose values are not known yet.
    """
    binding, unknown = action.binding, set(unknown)
    server = binding.server or call.name
    if not ROS_NAME.fullmatch(server):
        raise DomainError(f"{server!r} is no ROS name. Give the action a 'server'.")
    values = (UNKNOWN if word in unknown else word for word in call.arguments)
    try:
        fields = fill_template(
            binding.goal, dict(zip(action.parameters, values, strict=False)), domain.values
        )
    except DomainError as error:
        raise DomainError(f"{call}: {error}") from None
    return GoalRequest(call, server, binding.type_name, fields, binding.starts_later)


def argument_faults(root: Node, domain: Domain) -> Iterator[str]:
    """Yields a message for each argument in a ground task that would never reach the robot."""
    for node in walk(root):
        if isinstance(node, Block) and node.site.call:
            yield from script_faults(domain.scripts[node.site.call.name])
    for act in acts_in(root):
        if len(act.call.arguments) > len(act.action.parameters):
            hint = suggestion(act.call.name, [*domain.actions, *domain.scripts]) or (
                " Declare it in a domain file, with 'parameters' and a 'goal' that uses them."
            )
            yield f"{act.call}: The action is not declared, so its arguments reach no field.{hint}"
        yield from action_faults(act.action)


def action_faults(action: Action) -> Iterator[str]:
    """Yields a message for each parameter that reaches no field of the goal, though it should."""
    name, written = Call(action.name, action.parameters), set(texts_in(action.binding.goal))
    for parameter in _unsent_parameters(action):
        if parameter in written:
            yield f"{name}: The goal has the plain word {parameter!r}. Write ${parameter}."
        elif not _describes_start(parameter, action):
            yield (
                f"{name}: The argument {parameter!r} reaches no field of the goal. Put "
                f"${parameter} under 'goal', or list it under 'label_only' if that is meant."
            )


def argument_notes(actions: Iterable[Action]) -> Iterator[str]:
    """Yields a note on the parameters that are not sent, but which a precondition reads."""
    for action in actions:
        if unsent := [
            name for name in _unsent_parameters(action) if _describes_start(name, action)
        ]:
            yield (
                f"{Call(action.name, action.parameters)} does not send {' or '.join(unsent)} to "
                "its server. If that is meant, say so with 'label_only'."
            )


def script_faults(script: Script) -> Iterator[str]:
    """Yields a message for each parameter that no step or condition of the script uses."""
    steps = list(steps_in(script.steps))
    conditions = [script.pre, script.operating, script.success, Condition((script.failure,))]
    conditions += (step.condition for step in steps if isinstance(step, Goto | If | While))
    used = {word for step in steps if isinstance(step, Call) for word in step.arguments}
    used = used.union(script.label_only, *map(_arguments_in, conditions))
    for parameter in (name for name in script.parameters if name not in used):
        yield (
            f"{Call(script.name, script.parameters)}: The argument {parameter!r} reaches no step. "
            "Pass it on, or list it under 'label_only'."
        )


def review(domain: Domain, task: str = "") -> Review:
    """Checks a task, or the whole domain if no task is given.

    Raises `DomainError` if the task cannot be read.
    """
    calls: list[tuple[Call, Action, tuple[str, ...]]]
    if task.strip():
        root = ground(task, domain).root
        faults = list(argument_faults(root, domain))
        calls = [(act.call, act.action, ()) for act in acts_in(root)]
    else:
        faults = [fault for action in domain.actions.values() for fault in action_faults(action)]
        faults += (fault for script in domain.scripts.values() for fault in script_faults(script))
        calls = list(_domain_calls(domain))
    requests = []
    for call, action, unknown in calls:
        try:
            requests.append(goal_request(call, action, domain, unknown))
        except DomainError as error:
            faults.append(str(error))
    return Review(requests, faults)


def _domain_calls(domain: Domain) -> Iterator[tuple[Call, Action, tuple[str, ...]]]:
    """Yields every call of an action in the domain, with the parameters that are still unbound."""

    @cache
    def expanded(call: Call, unknown: tuple[str, ...]) -> dict[tuple[Call, tuple[str, ...]], None]:
        unknown = tuple(word for word in call.arguments if word in unknown)
        if (script := domain.scripts.get(call.name)) is None:
            return {(call, unknown): None}
        values = dict(zip(script.parameters, call.arguments, strict=True))
        inner = (expanded(step.bind(values), unknown) for step in calls_in(script.steps))
        return dict.fromkeys(islice((each for calls in inner for each in calls), MAX_STEPS))

    declared: list[Action | Script] = [*domain.actions.values(), *domain.scripts.values()]
    roots = [(Call(each.name, each.parameters), each.parameters) for each in declared]
    roots += ((c, g.parameters) for g in domain.goals.values() for plan in g.plans for c in plan)
    for goal in domain.goals.values():
        calls = goal.route.legs + goal.route.retreat if goal.route else ()
        roots += ((call, goal.parameters) for call in calls)
    for call, unknown in dict.fromkeys(each for root in roots for each in expanded(*root)):
        yield call, domain.actions[call.name], unknown


def _unsent_parameters(action: Action) -> list[str]:
    accounted_for = parameters_in(action.binding.goal).union(action.binding.label_only)
    return [name for name in action.parameters if name not in accounted_for]


def _describes_start(parameter: str, action: Action) -> bool:
    """Returns whether the parameter only describes the start, as `from` in `move(from, to)` does.

    If the action has no goal at all, it is more likely that the goal was forgotten.
    """
    return bool(action.binding.goal) and parameter in _arguments_in(action.pre)


def _arguments_in(condition: Condition) -> set[str]:
    return {word for each in condition.disjuncts for fact, _ in each for word in fact.arguments}
