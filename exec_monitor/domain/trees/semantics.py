"""What the control nodes, decorators and built-in leaves of BehaviorTree.CPP and Nav2 do.

Each kind becomes a ground node. Where that cannot be exact, it comes with what was assumed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from exec_monitor.domain import controls
from exec_monitor.domain.controls import Constant, Loop, OneChild, Rule
from exec_monitor.domain.task import (
    Alternatives,
    Assume,
    Block,
    Control,
    Node,
    Parallel,
    StepLocation,
    Wait,
    is_removed,
    limited,
)
from exec_monitor.domain.trees.nodes import SUBTREE, TreeNode

_CHECKED_ONCE = "its earlier children are checked once, and not again while a later one runs"
_FALLBACKS = ("Fallback", "AsyncFallback", "ReactiveFallback", "FallbackStar")
_SEQUENCES = ("Sequence", "AsyncSequence", "ReactiveSequence", "SequenceWithMemory", "SequenceStar")
# The ports that give how often these decorators run their child, and their defaults.
_RATES = {"RateController": ("hz", 10.0), "SpeedController": ("max_rate", 1.0)}
_SLOWEST_RATE, _TICK_SECONDS = 1e-6, 0.01


@dataclass
class Builder:
    """Builds the ground node of one tree node from its ground children, and notes assumptions."""

    node: TreeNode
    site: StepLocation
    children: tuple[Node, ...]
    assume: Callable[[str], None]
    parent: TreeNode | None = None

    def build(self) -> Node:
        """Returns the ground node. One whose children are all skipped is skipped too."""
        if self.children and all(map(is_removed, self.children)):
            return Assume(self.site, (), is_removed=True)
        if kind := _kind_of(self.node):
            return kind.build(self)
        how = "its child once" if len(self.children) == 1 else "its children as a Sequence does"
        self.assume(f"it is of an unknown kind, and is taken to run {how}")
        return self.sequence()

    @property
    def kept(self) -> tuple[Node, ...]:
        """The children that are not skipped."""
        return tuple(child for child in self.children if not is_removed(child))

    def sequence(self) -> Node:
        return Block(self.site, self.children, object())

    def fallback(self) -> Node:
        return Alternatives(self.site, self.kept)

    def control(self, rule: Rule) -> Node:
        return Control(self.site, self.children, rule)

    def number(self, port: str, guess: float, default: float | None = None) -> float:
        """Returns a port's value, or assumes `guess` for one that is on the blackboard."""
        return self._or_guess(self.node.number(port, default=default), port, guess)

    def count(self, *ports: str, guess: int, default: int | None = None, least: float = 0) -> int:
        """Returns a port's whole value, or assumes `guess` for one that is on the blackboard."""
        value = self.node.count(*ports, default=default, least=least)
        return int(self._or_guess(value, ports[0], guess))

    def _or_guess(self, value: float | None, port: str, guess: float) -> float:
        if value is None:
            self.assume(f"its {port} is on the blackboard, and is taken to be {guess:g}")
        return guess if value is None else value

    @property
    def added_site(self) -> StepLocation:
        """The location of a node that is not written in the tree."""
        return self.site._replace(kind="", label="")


Build = Callable[[Builder], Node]


class _Kind(NamedTuple):
    """Says how a kind of node is built, and how many children it may have."""

    build: Build
    fewest: int = 1
    most: float = math.inf


def is_leaf(node: TreeNode) -> bool:
    """Returns whether a node stands for an action, a condition or a subtree of the user's."""
    return not node.children and _kind_of(node) is None


def check_node(node: TreeNode) -> None:
    """Raises `DomainError` if the engine would refuse the node's children or its constants."""
    is_bare = node.tag in ("Action", "Condition", SUBTREE)
    fewest, most = (0, 0) if is_bare else (int(node.tag in ("Control", "Decorator")), math.inf)
    if kind := _kind_of(node):
        _, fewest, most = kind
    if not fewest <= len(node.children) <= most:
        wanted = f"{fewest} or more" if math.isinf(most) else f"{fewest} or {most}"
        wanted = str(fewest or "none") if fewest == most else wanted
        raise node.error(f"has {len(node.children)} nodes inside it. Give it {wanted}.")
    if kind:
        site = StepLocation(())
        kind.build(Builder(node, site, (Wait(site, 0),) * len(node.children), lambda _: None))


def outcome_before_start(
    node: TreeNode, site: StepLocation, assume: Callable[[str], None]
) -> Node | None:
    """Returns what stands for a node whose `_skipIf` or the like keeps it from running."""
    skipped = Assume(site, (), is_removed=True)
    for attribute, when, outcome in (
        ("_failureIf", True, Control(site, (), Constant(False))),
        ("_successIf", True, Control(site, (), Constant(True))),
        ("_skipIf", True, skipped),
        ("_while", False, skipped),
    ):
        if (truth := node.truth(attribute, default=not when)) is None:
            assume(f"its {attribute} script is taken to be {str(not when).lower()}")
        elif truth == when:
            return outcome
    return None


def _kind_of(node: TreeNode) -> _Kind | None:
    kind = None if node.tag == SUBTREE else _KINDS.get(node.kind)
    is_own_action = kind and kind.fewest and node.tag in ("Action", "Condition")
    return None if is_own_action else kind


def _assuming(text: str, build: Build) -> Build:
    def noted(builder: Builder) -> Node:
        builder.assume(text)
        return build(builder)

    return noted


def _reactive(build: Build) -> Build:
    return lambda b: _assuming(_CHECKED_ONCE, build)(b) if len(b.kept) > 1 else build(b)


def _ruled(rule: Rule) -> Build:
    return lambda builder: builder.control(rule)


def _loop(port: str, *, while_succeeding: bool) -> Build:
    def build(b: Builder) -> Node:
        times = b.count(port, guess=1, least=-1)
        return b.control(Loop(None if times < 0 else times, while_succeeding))

    return build


def _loop_over_queue(b: Builder) -> Node:
    if (queue := b.node.constants.get("queue")) is None:
        b.assume("its queue is on the blackboard, and is taken to hold one item")
    loop = Loop(len(queue.rstrip(";").split(";")) if queue else 1)
    if b.node.ports.get("if_empty", "SUCCESS") == "SUCCESS":
        return b.control(loop)
    if b.node.ports["if_empty"] != "FAILURE":
        b.assume("it is taken to succeed once its queue is empty")
        return b.control(loop)
    return Control(b.site, (Control(b.added_site, b.children, loop),), OneChild(0, False, False))


def _if_then_else(b: Builder) -> Node:
    return b.control(controls.IfThenElse(len(b.children) == 3))


def _resuming_sequence(b: Builder) -> Node:
    survives_halt = b.node.version > 3
    return b.control(controls.ResumingSequence(len(b.children), survives_halt))


def _switch(b: Builder) -> Node:
    constants, default = b.node.constants, len(b.children) - 1
    cases = [constants.get(f"case_{number}") for number in range(1, default + 1)]
    if "variable" not in constants or None in cases:
        b.assume("its variable is taken to match its first case")
        return b.control(OneChild(0))
    value = _comparable(constants["variable"])
    matching = (index for index, case in enumerate(cases) if _comparable(case or "") == value)
    return b.control(OneChild(next(matching, default)))


def _comparable(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _threshold(b: Builder, ports: tuple[str, ...], default: int) -> int:
    """Returns a count of children. A negative one counts back from all of them, which is -1."""
    value, children = b.count(*ports, guess=default, default=default, least=-math.inf), len(b.kept)
    if value > len(b.children):
        raise b.node.error(
            f"waits for {value} of its {len(b.children)} children. Lower {ports[0]}."
        )
    return max(children + value + 1, 0) if value < 0 else value


def _parallel(b: Builder) -> Node:
    successes = _threshold(b, ("success_count", "success_threshold", "threshold"), -1)
    # The oldest files give one threshold, and fail only once it is out of reach.
    default = -1 if "threshold" in b.node.ports else 1
    failures = _threshold(b, ("failure_count", "failure_threshold"), default)
    return Parallel(b.site, b.kept, successes, failures or len(b.kept))


def _parallel_all(b: Builder) -> Node:
    failures = _threshold(b, ("max_failures",), 1)
    return Parallel(b.site, b.kept, len(b.kept) - failures + 1, failures, waits_for_all=True)


def _all_at_once(b: Builder) -> Node:
    return Parallel(b.site, b.kept, len(b.kept), 1)


def _timeout(b: Builder) -> Node:
    if (milliseconds := b.node.number("msec")) is None:
        b.assume("its msec is on the blackboard, and is taken to be long enough")
    if not milliseconds:
        return b.sequence()
    node = limited(b.children[0], milliseconds / 1000, b.site)
    return node if node.site is b.site else Block(b.site, (node,), object())


def _delay(b: Builder) -> Node:
    wait = Wait(b.added_site, b.number("delay_msec", 0) / 1000)
    return Block(b.site, (wait, *b.children), object())


def _run_once(b: Builder) -> Node:
    if b.node.truth("then_skip", default=True) is False:
        return b.control(controls.Once())
    # A skipped child lets a sequence or a fallback go on to the next, if any child is not skipped.
    parent = b.parent.kind if b.parent else ""
    others = [each for each in b.parent.children if each.kind != "RunOnce"] if b.parent else []
    if parent not in (*_SEQUENCES, *_FALLBACKS) or not others:
        b.assume(
            f"when it is skipped, it is taken to {'fail' if parent in _FALLBACKS else 'succeed'}"
        )
    return b.control(controls.Once(later=parent not in _FALLBACKS))


def _precondition(b: Builder) -> Node:
    if (holds := b.node.truth("if")) is None:
        b.assume("its script is taken to be true")
    if holds is not False:
        return b.sequence()
    if (otherwise := b.node.ports.get("else", "FAILURE")) == "SKIPPED":
        return Assume(b.site, (), is_removed=True)
    if otherwise not in ("SUCCESS", "FAILURE"):
        b.assume("it is taken to fail")
    return b.control(Constant(otherwise == "SUCCESS"))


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


def _decorator(build: Build) -> _Kind:
    return _Kind(build, 1, 1)


def _leaf(build: Build) -> _Kind:
    return _Kind(build, 0, 0)


_TRUE_CHECK = _decorator(_assuming("its check is taken to pass", Builder.sequence))
_RUNS_ONCE = _decorator(_assuming("it is taken to run its child once", Builder.sequence))
_NOT_FOLLOWED = _leaf(
    _assuming("what it does to the blackboard is not followed", _ruled(Constant(True)))
)
_RETRY = _decorator(_loop("num_attempts", while_succeeding=False))
_FIRST_CHILD = _assuming("it is taken to run only its first child", _ruled(OneChild()))

_KINDS: dict[str, _Kind] = {
    "Sequence": _Kind(Builder.sequence),
    "AsyncSequence": _Kind(Builder.sequence),
    "ReactiveSequence": _Kind(_reactive(Builder.sequence)),
    "SequenceWithMemory": _Kind(_resuming_sequence),
    "SequenceStar": _Kind(_resuming_sequence),
    "Fallback": _Kind(Builder.fallback),
    "FallbackStar": _Kind(Builder.fallback),
    "AsyncFallback": _Kind(Builder.fallback),
    "ReactiveFallback": _Kind(_reactive(Builder.fallback)),
    "Parallel": _Kind(_parallel),
    "ParallelAll": _Kind(_parallel_all),
    "IfThenElse": _Kind(_if_then_else, 2, 3),
    "WhileDoElse": _Kind(_reactive(_if_then_else), 2, 3),
    "TryCatch": _Kind(lambda b: b.control(controls.TryCatch(len(b.children))), 2),
    **{f"Switch{cases}": _Kind(_switch, cases + 1, cases + 1) for cases in range(2, 7)},
    "ManualSelector": _Kind(_FIRST_CHILD),
    "Inverter": _decorator(_ruled(OneChild(0, False, True))),
    "ForceSuccess": _decorator(_ruled(OneChild(0, True, True))),
    "ForceFailure": _decorator(_ruled(OneChild(0, False, False))),
    "Repeat": _decorator(_loop("num_cycles", while_succeeding=True)),
    "RetryUntilSuccessful": _RETRY,
    "RetryUntilSuccesful": _RETRY,  # As format 3 first spelled it.
    "KeepRunningUntilFailure": _decorator(_ruled(Loop(None))),
    "Timeout": _decorator(_timeout),
    "Delay": _decorator(_delay),
    "RunOnce": _decorator(_run_once),
    "Precondition": _decorator(_precondition),
    **{f"Loop{x}": _decorator(_loop_over_queue) for x in ("Int", "Bool", "Double", "String")},
    **{f"BlackboardCheck{x}": _TRUE_CHECK for x in ("Int", "Bool", "Double", "String")},
    "SkipUnlessUpdated": _TRUE_CHECK,
    "WaitValueUpdate": _TRUE_CHECK,
    "AlwaysSuccess": _leaf(_ruled(Constant(True))),
    "AlwaysFailure": _leaf(_ruled(Constant(False))),
    "Sleep": _leaf(lambda b: Wait(b.site, b.number("msec", 0) / 1000)),
    "Script": _NOT_FOLLOWED,
    "SetBlackboard": _leaf(_ruled(Constant(True))),
    "UnsetBlackboard": _leaf(_ruled(Constant(True))),
    # Nav2's nodes.
    "RecoveryNode": _Kind(_recovery, 2, 2),
    "RoundRobin": _Kind(_round_robin),
    "PipelineSequence": _Kind(_pipeline),
    "NonblockingSequence": _Kind(_assuming("it is taken to run each child once", _all_at_once)),
    "PersistentSequence": _Kind(
        _assuming("it is taken to start at its first child", Builder.sequence)
    ),
    "PauseResumeController": _Kind(_FIRST_CHILD),
    "RateController": _decorator(_rate_controller),
    "SpeedController": _decorator(
        _assuming("it is taken to run at its max_rate", _rate_controller)
    ),
    "DistanceController": _RUNS_ONCE,
    "GoalUpdatedController": _RUNS_ONCE,
    "SingleTrigger": _RUNS_ONCE,
    "GoalUpdater": _decorator(Builder.sequence),
    "PathLongerOnApproach": _decorator(
        _assuming("the path is taken never to grow longer", _ruled(Constant(True)))
    ),
}
