"""A warehouse with five places, a technician, two tools, and a robot that drops things."""

from dataclasses import dataclass, field

from exec_monitor.sim.rendering import CameraPose, Primitive, Things, Vector, placed

PLACES = ("dock", "table", "ladder", "shelf", "conveyor")
HAND, TECHNICIAN, TECHNICIANS_PLACE = "hand", "technician", "conveyor"
# Each has a colour of its own, which is all that the demo's detector goes by.
COLOURS: dict[str, Vector] = {
    "dock": (0.45, 0.1, 0.75),
    "table": (0.65, 0.42, 0.2),
    "ladder": (0.9, 0.85, 0.1),
    "shelf": (0.1, 0.75, 0.8),
    "conveyor": (0.1, 0.5, 0.15),
    "technician": (0.1, 0.2, 0.85),
    "hand": (0.55, 0.9, 0.45),
    "brush": (0.9, 0.1, 0.1),
    "spray_bottle": (0.95, 0.35, 0.8),
}


def _boxes(name: str, *boxes: tuple[Vector, Vector]) -> list[Primitive]:
    return [Primitive(centre, half, COLOURS[name]) for centre, half in boxes]


def _legs(x: float, y: float, height: float) -> list[tuple[Vector, Vector]]:
    corners = [(-x, -y), (-x, y), (x, -y), (x, y)]
    return [((across, ahead, height / 2), (0.025, 0.025, height / 2)) for across, ahead in corners]


_SHAPES = {
    "dock": _boxes("dock", ((0, 0.3, 0.3), (0.25, 0.1, 0.3))),
    "table": _boxes("table", ((0, 0, 0.73), (0.45, 0.28, 0.02)), *_legs(0.4, 0.23, 0.72)),
    "ladder": _boxes(
        "ladder",
        ((0, 0, 0.78), (0.24, 0.15, 0.02)),
        ((0, -0.2, 0.52), (0.24, 0.07, 0.015)),
        ((0, -0.3, 0.26), (0.24, 0.07, 0.015)),
        *_legs(0.215, 0.125, 0.77),
        *(((x, -0.25, 0.26), (0.02, 0.02, 0.26)) for x in (-0.22, 0.22)),
    ),
    "shelf": _boxes(
        "shelf", *(((0, 0, z), (0.4, 0.18, 0.015)) for z in (0.3, 0.785)), *_legs(0.37, 0.15, 0.78)
    ),
    "conveyor": _boxes(
        "conveyor", ((-0.4, 0, 0.65), (0.4, 0.2, 0.05)), ((-0.4, 0, 0.3), (0.3, 0.1, 0.3))
    ),
    "technician": [
        *_boxes(
            "technician",
            *(((x, 0, 0.4), (0.07, 0.07, 0.4)) for x in (-0.09, 0.09)),
            ((0, 0, 1.08), (0.18, 0.1, 0.28)),
            ((-0.21, 0, 1.15), (0.04, 0.04, 0.2)),
            ((-0.34, 0, 0.97), (0.17, 0.04, 0.03)),
        ),
        Primitive((0, 0, 1.47), (0.09, 0.1, 0.12), COLOURS["technician"], "ellipsoid"),
    ],
    "hand": _boxes(
        "hand",
        ((0, -0.1, 0), (0.06, 0.025, 0.02)),
        *(((x, -0.03, 0), (0.012, 0.05, 0.015)) for x in (-0.034, 0.034)),
    ),
    # A tool's origin is under its middle.
    "brush": _boxes(
        "brush", ((0, 0, 0.02), (0.022, 0.07, 0.02)), ((0, 0.09, 0.025), (0.05, 0.03, 0.025))
    ),
    "spray_bottle": [
        Primitive((0, 0, 0.07), (0.025, 0.025, 0.07), COLOURS["spray_bottle"], "cylinder"),
        Primitive((0.01, 0, 0.155), (0.035, 0.015, 0.015), COLOURS["spray_bottle"]),
    ],
}
_ROOM = [
    Primitive((0, 0, -0.05), (8, 8, 0.05), (0.5, 0.5, 0.5)),
    Primitive((0, 2.6, 2), (8, 0.05, 2), (0.8, 0.8, 0.8)),
]
_ARM = [Primitive((0, -0.3, 0), (0.025, 0.18, 0.018), (0.3, 0.3, 0.3))]
_PLACE_AT, _TECHNICIAN_AT, _HAND_AT = (0, 1.1, 0.0), (0.35, 1.3, 0.0), (0.2, 0.52, 1.0)
# Where a tool lies, and how it is turned.
_SPOTS: dict[str, tuple[Vector, float]] = {
    "table": ((-0.15, 1.1, 0.75), 0.4),
    "ladder": ((0.0, 1.08, 0.8), 1.2),
    "shelf": ((-0.1, 1.1, 0.8), 1.2),
    HAND: ((0.2, 0.54, 0.98), 0.0),
    TECHNICIAN: ((-0.08, 1.3, 1.0), 0.9),
}


class NotPossibleError(Exception):
    """Raised when the state of the world does not allow a skill."""


@dataclass
class Warehouse:
    """The state of the simulated warehouse, with a method for each skill.

    `tools` gives the place or the holder of each tool. The first `slips` grasps fail silently.
    """

    place: str = "dock"
    tools: dict[str, str] = field(
        default_factory=lambda: {"brush": "ladder", "spray_bottle": "table"}
    )
    slips: int = 1
    pan: float = 0.0

    def go_to(self, start: str, end: str) -> None:
        """Drives from one place to another."""
        self._require_at(start)
        if end not in PLACES:
            raise NotPossibleError(f"There is no place {end!r}.")
        self.place, self.pan = end, 0.0

    def look_for(self, _item: str, _place: str) -> None:
        """Points the camera straight at the place where the robot is."""
        self.pan = 0.0

    def look_around(self, _item: str) -> None:
        """Turns the head a little, to each side in turn."""
        self.pan = -0.08 if self.pan > 0 else 0.08

    def pick_up(self, item: str, place: str) -> None:
        """Closes the gripper on an item. It has no sensor, so closing on nothing succeeds too."""
        self._require_at(place)
        if HAND in self.tools.values():
            raise NotPossibleError("The hand is full.")
        if self.tools.get(item) == place:
            if self.slips:
                self.slips -= 1
            else:
                self.tools[item] = HAND

    def hand_over(self, item: str, person: str, place: str) -> None:
        """Opens the gripper over the person's hand, whether or not it holds the item."""
        self._require_at(place)
        if (person, place) != (TECHNICIAN, TECHNICIANS_PLACE):
            raise NotPossibleError(f"No {person} is at the {place}.")
        if self.tools.get(item) == HAND:
            self.tools[item] = person

    def view(self) -> CameraPose:
        """Returns the pose of the camera in the robot's head."""
        return CameraPose((0, 0, 1.45), tilt=0.55, pan=self.pan)

    def things(self) -> Things:
        """Returns the things around the robot, to be rendered."""
        things = {
            "room": _ROOM,
            "arm": placed(_ARM, _HAND_AT),
            HAND: placed(_SHAPES[HAND], _HAND_AT),
            self.place: placed(_SHAPES[self.place], _PLACE_AT),
        }
        if self.place == TECHNICIANS_PLACE:
            things[TECHNICIAN] = placed(_SHAPES[TECHNICIAN], _TECHNICIAN_AT)
        for tool, where in self.tools.items():
            if where in things:
                things[tool] = placed(_SHAPES[tool], *_SPOTS[where])
        return things

    def _require_at(self, place: str) -> None:
        if place != self.place:
            raise NotPossibleError(f"The robot is at the {self.place}, not at the {place}.")
