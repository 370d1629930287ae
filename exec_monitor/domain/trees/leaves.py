"""Finds the action that a leaf of a tree stands for, and its arguments."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.domain.controls import Constant
from exec_monitor.domain.scripts import Action, Domain, Prior, Script
from exec_monitor.domain.task import Control, Node, StepLocation, Wait
from exec_monitor.domain.trees.nodes import SUBTREE, TreeNode

# Nothing is known of such a leaf, and its wide interval shows how much that matters.
UNTIMED_GUESS = Prior(success=0.5, weight=1.0)
GUESS = replace(UNTIMED_GUESS, duration=0.0)

_SERVER_PORTS = ("server_name", "action_name")  # Nav2's, and BehaviorTree.ROS2's.
_CLIENT_PORTS = (*_SERVER_PORTS, "server_timeout")
_NAV2_ACTIONS = re.compile(
    r"ComputePath(ToPose|ThroughPoses)|Compute(AndTrack)?Route|Follow(Path|Object)|SmoothPath|Spin"
    r"|Wait|BackUp|DriveOnHeading|AssistedTeleop|Navigate(ToPose|ThroughPoses)|(Dock|Undock)Robot"
)
# How the leaves that are no ROS actions usually end. Only a tree's own log can say more.
_USUALLY_SUCCEEDS = re.compile(
    r"ScriptCondition|WasEntryUpdated|(Planner|Controller|Smoother|PathHandler)Selector"
    r"|(Goal|Progress)CheckerSelector|Clear(EntireCostmap|Costmap\w+)|WouldA\w+RecoveryHelp"
    r"|Cancel(Control|BackUp|DriveOnHeading|Spin|Wait)|TruncatePath(Local)?|RemovePassedGoals"
    r"|IsPathValid|ValidatePath|TransformAvailable|InitialPoseReceived"
)
_USUALLY_FAILS = re.compile(r"GoalUpdated|GlobalUpdatedGoal|IsStuck|IsBatteryLow|IsGoalNearby")


class LoggedAction(NamedTuple):
    """Describes an action that has experience: the names of its arguments, and how it was logged.

    The goals of an action that `is_mostly_replaced` do not show how long a leaf runs.
    """

    name: str
    parameters: tuple[str, ...] = ()
    is_leaf: bool = False
    is_mostly_replaced: bool = False


FindLogged = Callable[[str], LoggedAction | None]


class Leaves:
    """Ties leaves to actions. Without `find_logged`, they are to be run and not assessed."""

    def __init__(self, domain: Domain, find_logged: FindLogged | None) -> None:
        self._domain = domain
        self._find_logged = find_logged

    def resolve(
        self, leaf: TreeNode, site: StepLocation, assume: Callable[[str], None]
    ) -> tuple[Call, Action] | Node:
        """Returns a leaf's call and its action, or a node that stands in for an unknown one."""
        if leaf.tag == SUBTREE:
            assume("no file that was read has this subtree, so it is taken as one action")
        server = _server_of(leaf).removeprefix("/")
        declared = self._declared(server) or self._domain.actions.get(leaf.kind)
        action = declared or Action(server or leaf.kind)
        ports = {key: x for key, x in leaf.constants.items() if key not in _CLIENT_PORTS}
        if self._find_logged is None:
            return self._to_run(leaf, server, action, ports, assume)
        logged = self._logged(leaf, server, declared, self._find_logged)
        if logged is None and action.prior.success is None:
            return _stand_in(leaf, site, assume) or _guessed(leaf, action, ports, assume)
        name = logged.name if logged else action.name
        action = declared or self._domain.actions.get(name) or Action(name)
        parameters = action.parameters
        if logged and name not in self._domain.actions:
            parameters = logged.parameters
        arguments = _arguments(ports, parameters)
        if logged and ports and not arguments and name != leaf.name:
            assume("the log has no arguments for its ports, so they are ignored")
        return Call(name, arguments), replace(action, is_in_tree=True)

    def _declared(self, server: str) -> Action | None:
        """Returns the action that the domain declares for a server."""
        actions = self._domain.actions.values() if server else ()
        return next(
            (x for x in actions if (x.binding.server or x.name).lstrip("/") == server), None
        )

    def _logged(
        self, leaf: TreeNode, server: str, declared: Action | None, find: FindLogged
    ) -> LoggedAction | None:
        """Returns the experience that is most surely this leaf's own."""
        if (own := find(leaf.name) if leaf.name else None) and own.is_leaf:
            return own
        found = list(filter(None, map(find, filter(None, _names(leaf, server, declared)))))
        if server:  # Other leaves of this kind may send their goals elsewhere.
            found = [each for each in found if each.name != leaf.kind or each.is_leaf]
        return min(found, key=lambda each: each.is_mostly_replaced, default=None)

    def _to_run(
        self,
        leaf: TreeNode,
        server: str,
        action: Action,
        ports: dict[str, str],
        assume: Callable[[str], None],
    ) -> tuple[Call, Action]:
        """Returns the call that the executor would make, and notes what it could not send."""
        unsent = (x for x in leaf.ports if x not in (*_CLIENT_PORTS, *action.parameters))
        if names := ", ".join(unsent):
            assume(f"no parameter of a declared action takes its {names}")
        needed = (*action.parameters, *(x for x in _SERVER_PORTS if x in leaf.ports))
        if names := ", ".join(x for x in needed if x not in leaf.constants):
            assume(f"it has no constant for {names}")
        if server:
            action = replace(action, binding=replace(action.binding, server=_server_of(leaf)))
        arguments = tuple(ports.get(name, name) for name in action.parameters)
        return Call(action.name, arguments), action


def is_guessed(action: Action) -> bool:
    """Returns whether an action is a leaf's, of which nothing is known."""
    return action.prior is GUESS or action.prior is UNTIMED_GUESS


def subtree_call(
    leaf: TreeNode, script: Script, blackboard: Mapping[str, str]
) -> tuple[Call, dict[str, str]]:
    """Returns the call of a script that a leaf names, and what is known of its blackboard."""
    arguments = _arguments(leaf.constants, script.parameters)
    if len(arguments) != len(script.parameters):
        raise leaf.error(f"needs a constant port for each of: {', '.join(script.parameters)}.")
    top = script.steps[0]
    if not isinstance(top, TreeNode):
        return Call(script.name, arguments), {}
    inherited = blackboard if leaf.truth("_autoremap") else script.defaults
    unknown = (leaf.ports.keys() - leaf.constants.keys()) | top.written_keys()
    values = {**inherited, **leaf.constants}
    return Call(script.name), {key: x for key, x in values.items() if key not in unknown}


def _server_of(leaf: TreeNode) -> str:
    return next((leaf.constants[port] for port in _SERVER_PORTS if port in leaf.constants), "")


def _names(leaf: TreeNode, server: str, declared: Action | None) -> Iterator[str]:
    """Yields the names under which a leaf's attempts may be logged, the likeliest first."""
    yield server
    if declared:
        yield from (declared.name, "" if server else declared.binding.server.lstrip("/"))
    yield leaf.kind
    if not server and _NAV2_ACTIONS.fullmatch(leaf.kind):
        yield re.sub(r"(?<!^)(?=[A-Z])", "_", leaf.kind.replace("BackUp", "Backup")).lower()


def _arguments(ports: dict[str, str], parameters: Sequence[str]) -> tuple[str, ...]:
    """Matches ports to parameters by name, or by position if no name is shared."""
    if ports.keys().isdisjoint(parameters):
        return tuple(ports.values()) if len(ports) == len(parameters) else ()
    return tuple(ports[name] for name in takewhile(ports.__contains__, parameters))


def _stand_in(leaf: TreeNode, site: StepLocation, assume: Callable[[str], None]) -> Node | None:
    """Returns what a well-known leaf usually does, or None for any other."""
    if leaf.kind == "Wait" and "wait_duration" in leaf.constants:
        return Wait(site, leaf.number("wait_duration") or 0.0)
    if leaf.kind == "ScriptCondition" and (truth := leaf.truth("code")) is not None:
        return Control(site, (), Constant(truth))
    succeeds = bool(_USUALLY_SUCCEEDS.fullmatch(leaf.kind))
    if not (succeeds or _USUALLY_FAILS.fullmatch(leaf.kind)):
        return None
    assume(f"no attempt is logged, so it is taken to {'succeed' if succeeds else 'fail'} at once")
    return Control(site, (), Constant(succeeds))


def _guessed(
    leaf: TreeNode, action: Action, ports: dict[str, str], assume: Callable[[str], None]
) -> tuple[Call, Action]:
    is_subtree = leaf.tag == SUBTREE
    assume("no attempt is logged, so its chance is a guess")
    if not is_subtree:
        assume("its time is left out")
    arguments = _arguments(ports, action.parameters) if action.parameters else (*ports.values(),)
    prior = UNTIMED_GUESS if is_subtree else GUESS
    return Call(action.name, arguments), replace(action, prior=prior)
