"""The control nodes, decorators and leaves that come with BehaviorTree.CPP."""

import math

from exec_monitor.domain import controls
from exec_monitor.domain.controls import Constant, Loop, OneChild
from exec_monitor.domain.task import (
    Assume,
    Block,
    Control,
    Node,
    Parallel,
    Wait,
    limited,
)
from exec_monitor.domain.trees.builder import (
    FIRST_CHILD,
    Build,
    Builder,
    Kind,
    assuming,
    decorator,
    leaf,
    ruled,
)

_CHECKED_ONCE = "its earlier children are checked once, and not again while a later one runs"
_FALLBACKS = ("Fallback", "AsyncFallback", "ReactiveFallback", "FallbackStar")
_SEQUENCES = ("Sequence", "AsyncSequence", "ReactiveSequence", "SequenceWithMemory", "SequenceStar")


def _reactive(build: Build) -> Build:
    return lambda b: assuming(_CHECKED_ONCE, build)(b) if len(b.kept) > 1 else build(b)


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


_TRUE_CHECK = decorator(assuming("its check is taken to pass", Builder.sequence))
_NOT_FOLLOWED = leaf(
    assuming("what it does to the blackboard is not followed", ruled(Constant(True)))
)
_RETRY = decorator(_loop("num_attempts", while_succeeding=False))

KINDS: dict[str, Kind] = {
    "Sequence": Kind(Builder.sequence),
    "AsyncSequence": Kind(Builder.sequence),
    "ReactiveSequence": Kind(_reactive(Builder.sequence)),
    "SequenceWithMemory": Kind(_resuming_sequence),
    "SequenceStar": Kind(_resuming_sequence),
    "Fallback": Kind(Builder.fallback),
    "FallbackStar": Kind(Builder.fallback),
    "AsyncFallback": Kind(Builder.fallback),
    "ReactiveFallback": Kind(_reactive(Builder.fallback)),
    "Parallel": Kind(_parallel),
    "ParallelAll": Kind(_parallel_all),
    "IfThenElse": Kind(_if_then_else, 2, 3),
    "WhileDoElse": Kind(_reactive(_if_then_else), 2, 3),
    "TryCatch": Kind(lambda b: b.control(controls.TryCatch(len(b.children))), 2),
    **{f"Switch{cases}": Kind(_switch, cases + 1, cases + 1) for cases in range(2, 7)},
    "ManualSelector": Kind(FIRST_CHILD),
    "Inverter": decorator(ruled(OneChild(0, False, True))),
    "ForceSuccess": decorator(ruled(OneChild(0, True, True))),
    "ForceFailure": decorator(ruled(OneChild(0, False, False))),
    "Repeat": decorator(_loop("num_cycles", while_succeeding=True)),
    "RetryUntilSuccessful": _RETRY,
    "RetryUntilSuccesful": _RETRY,  # As format 3 first spelled it.
    "KeepRunningUntilFailure": decorator(ruled(Loop(None))),
    "Timeout": decorator(_timeout),
    "Delay": decorator(_delay),
    "RunOnce": decorator(_run_once),
    "Precondition": decorator(_precondition),
    **{f"Loop{x}": decorator(_loop_over_queue) for x in ("Int", "Bool", "Double", "String")},
    **{f"BlackboardCheck{x}": _TRUE_CHECK for x in ("Int", "Bool", "Double", "String")},
    "SkipUnlessUpdated": _TRUE_CHECK,
    "WaitValueUpdate": _TRUE_CHECK,
    "AlwaysSuccess": leaf(ruled(Constant(True))),
    "AlwaysFailure": leaf(ruled(Constant(False))),
    "Sleep": leaf(lambda b: Wait(b.site, b.number("msec", 0) / 1000)),
    "Script": _NOT_FOLLOWED,
    "SetBlackboard": leaf(ruled(Constant(True))),
    "UnsetBlackboard": leaf(ruled(Constant(True))),
}
