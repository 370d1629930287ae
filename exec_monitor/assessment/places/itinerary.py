"""Says where each step of a task takes the robot, and what a model should know of that trip."""

from collections.abc import Iterable
from typing import NamedTuple

from exec_monitor.assessment.places.named_values import tables_of
from exec_monitor.assessment.places.site import Site
from exec_monitor.common.errors import AssessmentError
from exec_monitor.domain.calls import Call, check_arguments, clean_text
from exec_monitor.domain.errors import nearest_names
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.task import Act, Task, acts_done, nodes_before
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.experience.places import ROBOT_RADIUS, Position

Features = dict[str, float]


class Leg(NamedTuple):
    """Describes a call of an action that moves the robot. Its `destination` may be unknown.

    `arguments` are those that the model should be given. If `is_located`, it is given positions.
    Unless `is_named`, the destination is only where the logged trips of the call have gone.
    """

    destination: Position | None
    arguments: tuple[str, ...]
    is_located: bool
    is_named: bool = False


class Itinerary:
    """Follows the robot through a task.

    It is at a trip's destination after a success, and is taken to be at its start after a failure.
    Other actions leave it where it is, unless they have trips inside them.
    """

    def __init__(
        self,
        site: Site,
        task: Task | None = None,
        start_at: str = "",
        nesting: NestingCache | None = None,
    ) -> None:
        """Starts at a named place, or after the steps before the task's entry if those are trips.

        Otherwise it starts where the robot last was.
        """
        self.site, self.start_at = site, clean_text(start_at)
        self._nesting = nesting.read() if nesting and site.trips else None
        # Each trip that a solver has asked about, as its origin and its call.
        self.asked: dict[tuple[Position | None, Call], Leg] = {}
        self._legs: dict[Call, Leg | None] = {}
        nodes = nodes_before(task.root, task.entry) if task and site.trips else ()
        earlier = (act for node in nodes for act in acts_done(node))
        legs = [leg for act in earlier if (leg := self.leg(act.call, act.action))]
        self.is_start_assumed = not (self.start_at or legs)
        last = site.robot_position
        self.start = site.place_at(last, ROBOT_RADIUS) or last
        if not self.is_start_assumed:
            self.start = site.require(self.start_at) if self.start_at else legs[-1].destination

    def leg(self, call: Call, action: Action) -> Leg | None:
        """Returns the trip that a call makes, or None if its action makes none."""
        if call not in self._legs:
            self._legs[call] = self._leg(call, action)
        return self._legs[call]

    def has_trips(self, task: Task) -> bool:
        """Returns whether it may matter to a task where the robot starts."""
        return any(self.leg(act.call, act.action) for act in task.acts())

    def arguments(self, call: Call, action: Action) -> tuple[str, ...]:
        """Returns the arguments of a call that a model should be given."""
        leg = self.leg(call, action)
        return leg.arguments if leg else call.arguments

    def after(self, acts: Iterable[Act], position: Position | None) -> Position | None:
        """Returns where the robot is once these steps have succeeded."""
        for act in acts:
            if leg := self.leg(act.call, act.action):
                position = leg.destination
        return position

    def features(
        self, call: Call, action: Action, origin: Position | None
    ) -> list[tuple[float, Features]]:
        """Returns the features that a call may have from an origin, each with its chance."""
        leg = self.leg(call, action)
        if not (leg and leg.is_located):
            return [(1.0, {})]
        if origin == leg.destination and not leg.is_named:
            origin = None  # The question is about the usual trip, not about staying put.
        self.asked[origin, call] = leg
        if not leg.destination:
            return [(1.0, {})]
        features = {"goal_x": leg.destination.x, "goal_y": leg.destination.y}
        if origin:
            features |= {"start_x": origin.x, "start_y": origin.y}
        if not (origin and self.site.distances.known):
            return [(1.0, features)]
        chances = self.site.distances.between(origin, leg.destination).chances
        return [(chance, features | {"path_length": metres}) for metres, chance in chances.items()]

    def likeliest_features(self, call: Call, action: Action) -> Features:
        """Returns the features to expect of a call that is made at the start."""
        return max(self.features(call, action, self.start), key=lambda entry: entry[0])[1]

    def check(self, acts: Iterable[Act]) -> None:
        """Raises if an argument must be a place and is none.

        That includes an argument for an action with no parameter, which only a trip may have.
        """
        for act in acts:
            call, action = act.call, act.action
            leg, is_declared = self.leg(call, action), action.name in self.site.domain.actions
            is_located = leg is not None and leg.is_located
            if is_located and not (leg and leg.destination):
                for name in call.arguments:
                    if self._must_be_place(name, call, action):
                        self.site.require(name)
                if not is_declared and sum(map(bool, map(self.site.find, call.arguments))) > 1:
                    raise AssessmentError(
                        f"'{call}' names several places. Give each step one destination, and say "
                        "where the robot starts with --start-at."
                    )
            if is_declared and len(call.arguments) > len(action.parameters) and not is_located:
                check_arguments(call, action.parameters)

    def _leg(self, call: Call, action: Action) -> Leg | None:
        site, name, arguments = self.site, call.name, call.arguments
        if not (logged := site.logged_calls(name)):
            inner = self._nesting.inner_actions(name.removeprefix("/")) if self._nesting else ()
            return Leg(None, arguments, False) if any(map(site.logged_calls, inner)) else None
        places = list(filter(None, map(site.find, arguments)))
        if len(places) > 1 and any(logged):
            # Only its arguments can tell which is the start, and the model has learned those.
            return Leg(site.usual_destination(name, arguments), arguments, False)
        destination = places[-1] if len(places) == 1 else site.usual_destination(name, arguments)
        # A name that no attempt was logged with would make a well-known trip look new.
        is_new = arguments not in logged and (len(arguments) == 1 or not any(logged))
        is_dropped = destination and is_new and not (action.success or action.failure)
        return Leg(destination, () if is_dropped else arguments, True, len(places) == 1)

    def _must_be_place(self, name: str, call: Call, action: Action) -> bool:
        site = self.site
        logged = site.logged_calls(call.name)
        values = {value for arguments in logged for value in arguments}
        if name in values:
            return False
        if action.parameters:
            tables = list(tables_of(action, site.domain))
            return len(call.arguments) == 1 and bool(tables) and not any(name in t for t in tables)
        # An action that is logged with arguments may be asked about with new ones.
        return not values or (len(call.arguments) == 1 and bool(nearest_names(name, site.stored)))
