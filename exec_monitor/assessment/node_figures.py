"""Gives each node of a task its chance, its time and its share of the risk.

The shares and the root's figures are the answer's own. The rest come from sampled runs, so they
allow for all that happens before a node. A figure that too few runs bear on is left unknown.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import sampling
from exec_monitor.assessment.answer import Assessment, TreeNode
from exec_monitor.assessment.question import Question
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.assessment.written_tree import WrittenNode, written_tree
from exec_monitor.domain.controls import Constant, OneChild
from exec_monitor.domain.task import Act, Assume, Control, Node, Task, Wait
from exec_monitor.domain.trees.leaves import is_guessed
from exec_monitor.models.distribution import Distribution, wilson_interval

MAX_MARGIN = 0.05  # Half the width of a sampled chance's 90% interval.
RUNS_FOR_MEDIAN, RUNS_FOR_SLOW = 30, 100
_STANDARD_ERRORS = 3.5  # Within these of its samples, a leaf's own prediction is the more precise.
_QUANTILES = (0.5, 0.95)

_End = tuple[bool | None, float]  # Whether a node succeeded, or None if halted, and its seconds.


class _Figures(NamedTuple):
    chance: float | None = None
    median: float | None = None
    slow: float | None = None


@dataclass
class _Tally:
    """Counts a node's ends. Those of one run are alike, so only the runs count as evidence."""

    seconds: list[float] = field(default_factory=list)  # Of its successes.
    failures: int = 0
    halts: int = 0
    runs_begun: int = 0
    runs_ended: int = 0
    runs_succeeded: int = 0

    def add_run(self, ends: list[_End]) -> None:
        seconds = [seconds for succeeded, seconds in ends if succeeded]
        halts = sum(succeeded is None for succeeded, _ in ends)
        self.seconds += seconds
        self.failures += len(ends) - len(seconds) - halts
        self.halts += halts
        self.runs_begun += 1
        self.runs_ended += halts < len(ends)
        self.runs_succeeded += bool(seconds)

    @property
    def ends(self) -> int:
        return len(self.seconds) + self.failures

    @property
    def share(self) -> float:
        return len(self.seconds) / max(self.ends, 1)

    def halted_share(self) -> float | None:
        share = self.halts / max(self.ends + self.halts, 1)
        return share if _is_precise(share, self.runs_begun) else None

    def agrees_with(self, chance: float) -> bool:
        variance = max(chance * (1 - chance), 0.0)
        return self.runs_ended * (self.share - chance) ** 2 <= _STANDARD_ERRORS**2 * variance

    def times(self) -> tuple[float | None, float | None]:
        if self.runs_succeeded < RUNS_FOR_MEDIAN or math.isnan(sum(self.seconds)):
            return None, None
        median, slow = np.quantile(self.seconds, _QUANTILES).tolist()
        return median, slow if self.runs_succeeded >= RUNS_FOR_SLOW else None


def node_figures(
    task: Task, probabilities: StepProbabilities, question: Question, answer: Assessment
) -> tuple[TreeNode, ...]:
    """Returns each written node with its figures, before those inside it."""
    root, by_node = written_tree(task, question.task)
    nodes = list(root.walk())
    tallies, runs = _sample(task, probabilities, question, by_node if root.children else {})
    shares, figures = _shares(nodes, answer), dict[WrittenNode, _Figures]()
    for each in reversed(nodes):
        if each.wrapped:
            figures[each] = figures[each.wrapped]
            continue
        own = _own_figures(each.node, task, probabilities)
        is_sure = all(figures[x].chance in (0, 1) for x in each.children)
        figures[each] = _figures(each, tallies[each], own, shares[each], is_sure=is_sure)

    duration, whole = answer.duration, [root]
    while inner := whole[-1].wrapped:
        whole.append(inner)
    times = (duration.q50, duration.q95) if duration else ()
    figures |= dict.fromkeys(whole, _Figures(answer.success_probability, *times))

    def mean_runs(each: WrittenNode) -> float | None:
        if each in whole:
            return 1.0
        tally = tallies[each]
        return (tally.ends + tally.halts) / runs if runs else None

    return tuple(
        TreeNode(
            position=each.node.site.number,
            depth=each.depth,
            name=each.name,
            kind=each.kind,
            step=str(each.node.site.call or ""),
            runs=mean_runs(each),
            success_probability=figures[each].chance,
            halted_probability=0.0 if each in whole else tallies[each].halted_share(),
            median_seconds=figures[each].median,
            slow_seconds=figures[each].slow,
            share=shares[each],
            assumed=_assumed(each.node, task),
        )
        for each in nodes
    )


def _sample(
    task: Task,
    probabilities: StepProbabilities,
    question: Question,
    by_node: Mapping[Node, WrittenNode],
) -> tuple[dict[WrittenNode, _Tally], int | None]:
    """Repeats the sampling solver's runs, and counts them. The count is None if one was endless."""
    tallies: dict[WrittenNode, _Tally] = defaultdict(_Tally)
    ends: dict[WrittenNode, list[_End]] = defaultdict(list)

    def on_end(node: Node, succeeded: bool | None, seconds: float) -> None:
        if written := by_node.get(node):
            ends[written].append((succeeded, seconds))

    simulator = sampling.make_simulator(task, probabilities, question.seed, on_end)
    elapsed = 0.0 if probabilities.is_mid_step else question.elapsed
    runs, is_endless = 0, False
    for run in sampling.runs_of(simulator, probabilities.draws, question.runs if by_node else 0):
        if sampling.has_lasted(run, elapsed):
            runs, is_endless = runs + 1, is_endless or not run.ending
            for written, own in ends.items():
                # The many rounds of one endless run would drown all the other runs.
                tallies[written].add_run(own if run.ending else own[:1])
        ends.clear()
    return tallies, None if is_endless else runs


def _shares(nodes: list[WrittenNode], answer: Assessment) -> dict[WrittenNode, float]:
    """Returns the share of the answer's failures that happen at each node, or inside it."""
    # A timeout has the position of the step that it limits, so the name is tried first.
    named = {(each.node.site.number, each.node.site.name): each for each in reversed(nodes)}
    placed = {each.node.site.number: each for each in reversed(nodes)}
    shares = dict.fromkeys(nodes, 0.0)
    for risk in answer.failures:
        at = named.get((risk.position, risk.step)) or placed.get(risk.position, nodes[0])
        shares[at] += risk.share
    for each in reversed(nodes):
        shares[each] += sum(shares[child] for child in each.children)
    return {each: 1.0 if math.isclose(share, 1) else share for each, share in shares.items()}


def _figures(
    written: WrittenNode, tally: _Tally, own: _Figures, risk: float, *, is_sure: bool
) -> _Figures:
    """Returns a node's figures, from its samples and from what is predicted of it alone."""
    node = written.node
    if not isinstance(node, Act) and (own.chance is not None or not written.children):
        return own if own.median is not None else _Figures(own.chance, *tally.times())
    chance = None
    if _is_precise(tally.share, tally.runs_ended):
        chance = tally.share
        if chance in (0, 1) and not (written.children and is_sure and not (chance and risk)):
            # That the other ending was never sampled does not make it impossible.
            chance = (chance * tally.runs_ended + 0.5) / (tally.runs_ended + 1)
    if not isinstance(node, Act):
        return _Figures(chance, *tally.times())
    assert own.chance is not None
    # Only samples can show whether its conditions hold when it is reached.
    is_tested = chance is not None or not node.requirements
    if is_tested and tally.agrees_with(own.chance) and not (own.chance == 1 and risk):
        chance = own.chance
    if is_guessed(node.action):
        return _Figures(chance)
    is_sampled = tally.runs_succeeded >= RUNS_FOR_SLOW or own.median is None
    return _Figures(chance, *(tally.times() if is_sampled else own[1:]))


def _is_precise(share: float, runs: int) -> bool:
    low, high = wilson_interval(round(share * runs), runs)
    return high - low <= 2 * MAX_MARGIN


def _own_figures(node: Node, task: Task, probabilities: StepProbabilities) -> _Figures:
    """Returns what is known of a node without sampling. An action is taken to run first."""
    match node:
        case Wait():
            return _Figures(1.0, node.seconds, node.seconds)
        case Assume(is_removed=False) | Control(rule=Constant(succeeds=True)):
            return _Figures(1.0, 0.0, 0.0)
        case Control(rule=Constant()):
            return _Figures(0.0)
        case Control(rule=OneChild() as rule) if rule.on_success == rule.on_failure:
            return _Figures(float(rule.on_success))
        case Act():
            state = probabilities.start(task)._replace(is_mid_step=False)
            endings = probabilities.endings(node, state)
            successes = [(x.duration, float(x.chance[0])) for x in endings if not x.failure]
            chance = min(sum((share for _, share in successes), 0.0), 1.0)
            # A trip's time depends on where the steps before it have left the robot.
            return _Figures(chance, *(() if probabilities.is_trip(node) else _times(successes)))
    return _Figures()


def _times(durations: Iterable[tuple[Distribution | None, float]]) -> list[float]:
    """Returns the median and the slow time of a mixture, or nothing if a part is unknown."""
    mixture, total = None, 0.0
    for duration, share in durations:
        if duration is None:
            return []
        mixture, total = duration.mixed(share, mixture, total), total + share
    return mixture.quantiles(_QUANTILES).tolist() if mixture else []


def _assumed(node: Node, task: Task) -> str:
    if isinstance(node, Assume) and node.site not in task.assumptions:
        return "it is left out" if node.is_removed else "it is taken as done"
    return task.assumptions.get(node.site, "")
