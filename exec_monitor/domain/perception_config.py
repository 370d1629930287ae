"""The `perception` section of a domain file, and the relations that a camera can see."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from exec_monitor.domain.calls import Call

# Table 1 of Mauro et al., with the number of objects that each takes.
RELATIONS = {
    **dict.fromkeys(("found", "free", "clear", "empty"), 1),
    **dict.fromkeys(("close_to", "hold", "inside", "on", "under"), 2),
    **dict.fromkeys(("in_front", "behind", "left", "right"), 2),
}
SEARCH_TIME = 10.0


@dataclass(frozen=True)
class PerceptionConfig:
    """Says which facts the camera answers for, and how the robot searches for an object.

    `facts` maps a fact, with parameters, to the relation that shows it. If it is empty, each
    relation shows the fact of its own name. `labels` has the detector's name for an object, where
    that differs. `search` names an action or script that takes the object, or no argument.
    """

    facts: Mapping[Call, Call] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    search: str = ""
    search_time: float = SEARCH_TIME

    def relation(self, fact: Call) -> Call | None:
        """Returns the relation that shows a fact, or None if the camera cannot see the fact."""
        if "*" in fact.arguments:
            return None
        if not self.facts:
            return fact if RELATIONS.get(fact.name) == len(fact.arguments) else None
        for pattern, relation in self.facts.items():
            if (pattern.name, len(pattern.arguments)) == (fact.name, len(fact.arguments)):
                return relation.bind(dict(zip(pattern.arguments, fact.arguments, strict=True)))
        return None
