"""The control nodes and decorators that Nav2 adds."""

from dataclasses import replace

from exec_monitor.domain import controls
from exec_monitor.domain.controls import Constant, Loop
from exec_monitor.domain.task import (
    Block,
    Control,
    Node,
    Parallel,
    Wait,
    is_removed,
)
from exec_monitor.domain.trees.builder import FIRST_CHILD, Builder, Kind, assuming, decorator, ruled

# The ports that give how often these decorators run their child, and their defaults.
_RATES = {"RateController": ("hz", 10.0), "SpeedController": ("max_rate", 1.0)}
_SLOWEST_RATE, _TICK_SECONDS = 1e-6, 0.01


def _recovery(b: Builder) -> Node:
    return b.control(controls.Recovery(b.count("number_of_retries", guess=1, default=1)))


def _round_robin(b: Builder) -> Node:
    wraps = b.node.truth("wrap_around", default=True) is not False
    return Control(b.site, b.kept, controls.RoundRobin(len(b.kept), wraps))


def _pipeline(b: Builder) -> Node:
    """Builds a sequence in which each rate controller goes on beside the children after it."""
    rest: tuple[Node, ...] = ()
    for written, child in reversed(list(zip(b.node.children, b.children, strict=True))):
        if rest and written.kind in _RATES and not is_removed(child):
            pause = Wait(b.added_site, _period(replace(b, node=written)))
            again = Control(
                b.added_site, (Block(b.added_site, (pause, child), object()),), Loop(None)
            )
            b.assume(
                f"its {written.kind} runs every {pause.seconds:.3g} s while later children run"
            )
            rest = (Parallel(b.added_site, (Block(b.added_site, rest, object()), again), 1, 1),)
        rest = (child, *rest)
    if any(written.kind not in _RATES for written in b.node.children[:-1]):
        b.assume("a child with no fixed rate is taken to keep its first result")
    return Block(b.site, rest, object())


def _period(b: Builder) -> float:
    port, default = _RATES[b.node.kind]
    return max(1 / max(b.number(port, default, default), _SLOWEST_RATE), _TICK_SECONDS)


def _rate_controller(b: Builder) -> Node:
    """Builds its first run, which is at once. Only a pipeline ticks it again without a reset."""
    _period(b)
    return b.sequence()


def _all_at_once(b: Builder) -> Node:
    return Parallel(b.site, b.kept, len(b.kept), 1)


_RUNS_ONCE = decorator(assuming("it is taken to run its child once", Builder.sequence))

KINDS: dict[str, Kind] = {
    "RecoveryNode": Kind(_recovery, 2, 2),
    "RoundRobin": Kind(_round_robin),
    "PipelineSequence": Kind(_pipeline),
    "NonblockingSequence": Kind(assuming("it is taken to run each child once", _all_at_once)),
    "PersistentSequence": Kind(
        assuming("it is taken to start at its first child", Builder.sequence)
    ),
    "PauseResumeController": Kind(FIRST_CHILD),
    "RateController": decorator(_rate_controller),
    "SpeedController": decorator(assuming("it is taken to run at its max_rate", _rate_controller)),
    "DistanceController": _RUNS_ONCE,
    "GoalUpdatedController": _RUNS_ONCE,
    "SingleTrigger": _RUNS_ONCE,
    "GoalUpdater": decorator(Builder.sequence),
    "PathLongerOnApproach": decorator(
        assuming("the path is taken never to grow longer", ruled(Constant(True)))
    ),
}
