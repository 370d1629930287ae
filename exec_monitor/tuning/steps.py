"""Ties the steps that are written in files to the nodes that they become in a task."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from exec_monitor.domain.task import Act, Block, Node, Task, children, nominal_acts
from exec_monitor.tuning.draft import Draft
from exec_monitor.tuning.written_step import WrittenStep

RETRIES = ("retry", "RetryUntilSuccessful", "RetryUntilSuccesful", "RecoveryNode")
# Inside these kinds of node, a success is what the task wants. Inside any other, such as an
# Inverter, a failure may be an answer, or what tuning would change is not followed.
_PLAIN = (
    *RETRIES,
    *("", "script", "steps", "if", "while", "fallback", "repeat", "parallel", "timeout"),
    *("Sequence", "AsyncSequence", "SequenceWithMemory", "SequenceStar", "PipelineSequence"),
    *("Fallback", "AsyncFallback", "FallbackStar", "RoundRobin", "Parallel", "ParallelAll"),
    *("Timeout", "Delay", "Repeat", "RunOnce", "ForceSuccess", "RateController", "GoalUpdater"),
)
# How many of the first children are conditions. A negative number leaves out the last ones.
_CONDITIONS = {"IfThenElse": 1, "WhileDoElse": 1, "ReactiveSequence": -1, "ReactiveFallback": -1}


class Use(NamedTuple):
    """Holds one node that a written step becomes, and what surrounds it in the task."""

    node: Node
    is_plain: bool = True
    is_interruptible: bool = True
    is_remedy: bool = False
    retries: tuple[Node, ...] = ()  # Those around it, outermost first.

    @property
    def body(self) -> Node:
        """What runs again if the step is given more attempts."""
        return self.node if isinstance(self.node, Act) else children(self.node)[0]


@dataclass(eq=False)
class TaskStep:
    """A written step with its uses, of which it has several if its script is called again."""

    written: WrittenStep
    uses: list[Use] = field(default_factory=list)

    @property
    def acts(self) -> list[Act]:
        """The calls that one attempt of the step makes, if all goes well."""
        return [act for use in self.uses for act in nominal_acts(use.body)]


def task_steps(task: Task, draft: Draft) -> list[TaskStep]:
    """Returns the steps of a task that can be rewritten, in the order of the task."""

    @cache
    def written_in(script: str) -> dict[tuple[tuple[int, ...], str], WrittenStep]:
        return {(step.position, step.kind): step for step in draft.steps_of(script)}

    steps: dict[WrittenStep, TaskStep] = {}
    for written, use in _uses(Use(task.root), 0, written_in, set()):
        steps.setdefault(written, TaskStep(written)).uses.append(use)
    return list(steps.values())


def _uses(
    use: Use,
    depth: int,
    written_in: Callable[[str], dict[tuple[tuple[int, ...], str], WrittenStep]],
    seen: set[Node],
) -> Iterator[tuple[WrittenStep, Use]]:
    """`depth` is the length of the position of the script that the node is written in."""
    node, site = use.node, use.node.site
    seen.add(node)
    written = written_in(site.within[-1].name) if site.within else {}
    if step := written.get((site.position[depth:], site.kind)):
        yield step, use
    inner = children(node)
    conditions = inner[: _CONDITIONS.get(site.kind, 0)]
    is_known = site.kind in _PLAIN or site.kind in _CONDITIONS
    for index, child in enumerate(inner):
        if child not in seen:
            inside = Use(
                child,
                use.is_plain and is_known and child not in conditions,
                use.is_interruptible and (not isinstance(node, Block) or node.is_interruptible),
                use.is_remedy or (site.kind == "RecoveryNode" and index > 0),
                use.retries + (node,) * (site.kind in RETRIES),
            )
            below = len(site.position) if site.kind == "script" else depth
            yield from _uses(inside, below, written_in, seen)
