"""The FetchIt! arena of Frasca and Scheutz (2022), in which skills succeed or fail at random.

There is no physics. The chances and times were set by hand so that `fetch(large_gear, caddy)` and
`assemble(caddy)` come out near the paper's tables III and IV.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

CADDY = "caddy"


class Part(NamedTuple):
    """A part of the kit: how hard it is to pick up, and how far its station is from the caddy."""

    pick_chance: float
    pick_seconds: float
    pick_spread: float
    drive_seconds: float


PARTS = {
    "screw": Part(0.70, 38.0, 7.0, 19.0),
    "small_gear": Part(0.95, 31.0, 3.8, 18.0),
    "large_gear": Part(0.62, 30.0, 3.8, 16.0),
    "gearbox_top": Part(0.95, 30.0, 3.8, 16.5),
    "gearbox_bottom": Part(0.95, 30.0, 3.8, 17.5),
}
DRIVE_CHANCE = 0.995
PLACE_CHANCE = 0.98
DELIVER_CHANCE = 0.92
BATTERY_SECONDS = 7_200.0

# The skills of the paper's table I, with their numbers of arguments.
SKILLS = {
    "find": 1,
    "grasp": 1,
    "pick_up": 1,
    "release": 1,
    "go_to": 1,
    "carry": 2,
    "place": 2,
    "deliver": 1,
    "open_gripper": 0,
    "close_gripper": 0,
}


class SkillErrorCode(IntEnum):
    """The error codes of `SimulatedSkill.action`."""

    NONE = 0
    INVALID_GOAL = 1
    NOT_POSSIBLE = 2
    SKILL_FAILED = 3


@dataclass(frozen=True)
class SkillResult:
    """The result of one attempt of a skill."""

    seconds: float
    fault: SkillErrorCode = SkillErrorCode.NONE
    message: str = ""


class SkillStatistics(NamedTuple):
    """A skill's chance of success, and the mean and standard deviation of its duration."""

    chance: float
    seconds: float
    spread: float


class FetchWorld:
    """The state of the arena: where the robot is, what it holds, and its battery's charge.

    Each station is named for what lies on it. While the charge is under `weak_below`, the chance of
    picking something up is halved.
    """

    def __init__(self, random: np.random.Generator, *, weak_below: float = 0.0) -> None:
        self.battery = 1.0
        self._random = random
        self._weak_below = weak_below
        self.reset()

    def reset(self) -> None:
        """Puts the robot at the caddy's station with an empty gripper."""
        self.station = CADDY
        self.held: str | None = None

    def run(self, skill: str, arguments: Sequence[str]) -> SkillResult:
        """Attempts a skill, drawing its duration and its outcome."""
        if len(arguments) != SKILLS[skill] or not {*arguments} <= {CADDY, *PARTS}:
            wanted = f"{SKILLS[skill]} of: {', '.join([CADDY, *PARTS])}"
            return SkillResult(0.1, SkillErrorCode.INVALID_GOAL, f"{skill} takes {wanted}")
        if reason := self._why_not_possible(skill, arguments):
            return SkillResult(0.5, SkillErrorCode.NOT_POSSIBLE, reason)
        chance, mean, spread = self.odds(skill, arguments)
        seconds = float(self._random.gamma((mean / spread) ** 2, spread**2 / mean))
        self.battery = (self.battery - seconds / BATTERY_SECONDS) % 1.0  # Swapped when empty.
        if self._random.random() >= chance:
            return SkillResult(
                seconds * self._random.uniform(0.4, 1.0),
                SkillErrorCode.SKILL_FAILED,
                f"{skill} failed",
            )
        self.apply(skill, arguments)
        return SkillResult(seconds)

    def odds(self, skill: str, arguments: Sequence[str]) -> SkillStatistics:
        """Returns a skill's true chance and duration, from where the robot is now."""
        if skill in ("go_to", "carry"):
            ends = {self.station, arguments[-1]} - {CADDY}
            seconds = max((PARTS[end].drive_seconds for end in ends), default=2.0)
            return SkillStatistics(DRIVE_CHANCE, seconds + 2.0 * (skill == "carry"), 0.1 * seconds)
        if skill in ("pick_up", "grasp"):
            part = PARTS[arguments[0]]
            lift = 8.0 * (skill == "grasp")
            chance = part.pick_chance / (2 if self.battery < self._weak_below else 1)
            return SkillStatistics(chance, part.pick_seconds - lift, part.pick_spread)
        return {
            "place": SkillStatistics(PLACE_CHANCE, 19.0, 2.2),
            "deliver": SkillStatistics(DELIVER_CHANCE, 55.0, 9.0),
            "find": SkillStatistics(0.98, 4.0, 1.0),
        }.get(skill, SkillStatistics(1.0, 1.5, 0.1))

    def apply(self, skill: str, arguments: Sequence[str]) -> None:
        """Changes the world as a successful attempt of the skill does."""
        if skill in ("go_to", "carry"):
            self.station = arguments[-1]
        elif skill in ("pick_up", "grasp"):
            self.held = arguments[0]
        elif skill in ("place", "release", "open_gripper"):
            self.held = None

    def _why_not_possible(self, skill: str, arguments: Sequence[str]) -> str:
        if skill in ("carry", "place", "release") and self.held != arguments[0]:
            return f"the robot is not holding {arguments[0]}"
        if skill in ("find", "grasp", "pick_up", "place", "deliver") and (
            self.station != arguments[-1]
        ):
            return f"the robot is not at {arguments[-1]}"
        if skill in ("grasp", "pick_up", "deliver") and self.held:
            return f"the gripper holds {self.held}"
        if skill in ("grasp", "pick_up") and arguments[0] == CADDY:
            return "only deliver can lift the caddy"
        return ""
