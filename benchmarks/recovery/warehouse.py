"""The warehouse as true facts, a robot that slips and a camera that errs. Nothing is rendered."""

import random
from collections.abc import Sequence

from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.task import Act
from exec_monitor.perception.vote import FRAMES, vote
from exec_monitor.recovery.library import Facts, PlanLibrary, applied

PLACES = ("table", "ladder", "shelf")
MOVED_BEFORE, MOVED_DURING = 0.5, 0.05  # The second, just after the tool was found.
BLOCKED, SLIPS, SLIPS_WHILE_HELD, DROPS = 0.04, 0.3, 0.2, 0.08
REPEATS = 0.5  # The chance that a call fails again at once.
# An object is missed in a frame, or hidden for a whole look; a frame's relation is wrong.
MISSED, HIDDEN, FOUND_BY_SEARCH, WRONG = 0.2, 0.1, 0.9, 0.08
SECONDS = {"go_to": 20.0, "look_for": 3.0, "wipe": 30.0}
_OTHER_SECONDS = 10.0


def usual_place(tool: str) -> str:
    """Where the library looks first."""
    return "shelf" if tool == "cloth" else "table"


class Warehouse:
    """`facts` are the truth, which the robot never reads."""

    def __init__(self, library: PlanLibrary, chance: random.Random) -> None:
        assert library.domain.pddl
        self._library, self._chance = library, chance
        self._last_failed: Call | None = None
        self.facts: Facts = applied(frozenset(), library.domain.initial)
        for tool in library.domain.pddl.objects_of("tool"):
            self.facts |= {Call("on", (tool, usual_place(tool)))}
            if chance.random() < MOVED_BEFORE:
                self._move(tool, usual_place(tool))

    def run(self, act: Act) -> tuple[bool, float]:
        """What the action reports, and its seconds. One that is not possible does nothing."""
        call, chance = act.call, self._chance
        seconds = SECONDS.get(call.name, _OTHER_SECONDS) * chance.lognormvariate(0, 0.2)
        if call.name == "look_for":
            return True, seconds
        lies_there = call.name == "pick_up" and Call("on", call.arguments) in self.facts
        if lies_there and chance.random() < MOVED_DURING:
            self._move(*call.arguments)
        risk = {
            "go_to": BLOCKED,
            "pick_up": SLIPS,
            "grasp_panel": SLIPS,
            "support": SLIPS_WHILE_HELD,
        }
        fails = call.name in risk and chance.random() < (
            REPEATS if call == self._last_failed else risk[call.name]
        )
        self._last_failed = call if fails else None
        if act.pre.condition.holds(self.facts) and not fails:
            self.facts = self._library.after(self.facts, (call,))
        if (call.name == "support" and fails) or (call.name == "go_to" and chance.random() < DROPS):
            self._let_go()
        return not (fails and call.name == "go_to"), seconds

    def look(self, facts: Sequence[Call], *, searched: bool) -> tuple[dict[Call, bool], set[str]]:
        """The vote on each fact that the camera can tell, and the objects that it missed."""
        chance, sight = self._chance, self._library.domain.sight
        visual = [fact for fact in facts if sight.relation(fact)]
        hidden = 1 - FOUND_BY_SEARCH if searched else HIDDEN
        frames = {}
        for name in sorted({name for fact in visual for name in fact.arguments}):
            is_there = self._is_in_view(name) and chance.random() >= hidden
            frames[name] = [is_there and chance.random() >= MISSED for _ in range(FRAMES)]
        seen = {}
        for fact in visual:
            answers = [
                (fact in self.facts) != (chance.random() < WRONG) if all(found) else None
                for found in zip(*(frames[name] for name in fact.arguments), strict=True)
            ]
            if (answer := vote(answers)[0]) is not None:
                seen[fact] = answer
        return seen, {name for name, found in frames.items() if 2 * sum(found) < FRAMES}

    @property
    def _place(self) -> str:
        return next(fact.arguments[0] for fact in self.facts if fact.name == "at")

    def _is_in_view(self, name: str) -> bool:
        holders = (
            f.arguments[0] for f in self.facts if f.name == "hold" and f.arguments[1] == name
        )
        is_here = any(
            Call(kind, (name, self._place)) in self.facts for kind in ("on", "stands_at", "mounted")
        )
        return name in ("hand", self._place) or is_here or any(map(self._is_in_view, holders))

    def _move(self, tool: str, place: str) -> None:
        other = self._chance.choice([each for each in PLACES if each != place])
        self.facts = self.facts - {Call("on", (tool, place))} | {Call("on", (tool, other))}

    def _let_go(self) -> None:
        for fact in [f for f in self.facts if f.name == "hold" and f.arguments[0] == "hand"]:
            item = fact.arguments[1]
            lands = (
                []
                if any(f.name == "mounted" and item in f.arguments for f in self.facts)
                else [Literal(Call("on", (item, self._place)))]
            )
            self.facts = applied(
                self.facts, (Literal(fact, False), Literal(Call("free", ("hand",))), *lands)
            )
