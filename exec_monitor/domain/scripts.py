"""A robot's actions and scripts, and a task expanded into its steps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from exec_monitor.domain.calls import Call
from exec_monitor.domain.errors import DomainError

MAX_STEPS = 10_000
MAX_SCRIPT_NESTING = 50


@dataclass(frozen=True)
class Action:
    """Something that the robot does as one attempt."""

    name: str
    parameters: tuple[str, ...] = ()


@dataclass(frozen=True)
class Script:
    """Calls of actions and other scripts, in order."""

    name: str
    parameters: tuple[str, ...]
    steps: tuple[Call, ...]


@dataclass(frozen=True)
class Step:
    """One call of an action in a task."""

    call: Call
    position: tuple[int, ...]
    within: tuple[Call, ...] = ()


@dataclass(frozen=True)
class Domain:
    """What a domain file declares. The empty domain serves tasks that only name actions."""

    actions: Mapping[str, Action] = field(default_factory=dict)
    scripts: Mapping[str, Script] = field(default_factory=dict)

    def check_arguments(self, call: Call) -> None:
        """Raises if `call` names a declared action or script with the wrong number of arguments."""
        declared = self.scripts.get(call.name) or self.actions.get(call.name)
        if declared and len(declared.parameters) != len(call.arguments):
            raise DomainError(
                f"'{call}' has the wrong number of arguments. "
                f"Call it as '{Call(call.name, declared.parameters)}'."
            )

    def expand(self, task: Sequence[Call]) -> list[Step]:
        """The task's actions in the order in which they run."""
        steps = list(islice(self._walk(task, (), ()), MAX_STEPS + 1))
        if len(steps) > MAX_STEPS:
            raise DomainError(f"The task has over {MAX_STEPS:,} steps. Assess it in parts.")
        return steps

    def _walk(
        self, calls: Sequence[Call], position: tuple[int, ...], within: tuple[Call, ...]
    ) -> Iterator[Step]:
        if len(within) > MAX_SCRIPT_NESTING:
            raise DomainError(f"'{within[0]}' nests over {MAX_SCRIPT_NESTING} scripts. Flatten it.")
        for number, call in enumerate(calls, start=1):
            self.check_arguments(call)
            if script := self.scripts.get(call.name):
                values = dict(zip(script.parameters, call.arguments, strict=True))
                body = [step.bind(values) for step in script.steps]
                yield from self._walk(body, (*position, number), (*within, call))
            else:
                yield Step(call, (*position, number), within)
