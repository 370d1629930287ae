"""Chooses how to solve a task: exactly, in as much detail as fits, or else by sampling."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from exec_monitor.assessment import exact, sampling
from exec_monitor.assessment.chain import Chain, Detail
from exec_monitor.assessment.instructions import ChainTooLargeError
from exec_monitor.assessment.question import Question
from exec_monitor.assessment.run_state import UNEXPLAINED
from exec_monitor.assessment.solution import RunEnding, Solution
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.common.errors import AssessmentError
from exec_monitor.common.wording import counted
from exec_monitor.domain.task import Parallel, StepLocation, Task, Timeout, walk

MAX_STATES = 20_000
MAX_DETAILED_STATES = 2_000
DETAIL_RUNS = 2_000


class SolverResult(NamedTuple):
    """Holds a solution and the method that found it.

    `end_states` are endings that have all the facts, and `notes` say which parts were sampled.
    """

    solution: Solution
    method: str
    end_states: dict[RunEnding, float]
    notes: tuple[str, ...] = ()


def solve(task: Task, probabilities: StepProbabilities, question: Question) -> SolverResult:
    """Solves a task. Raises if the question demands an exact answer that is out of reach."""
    # Time spent somewhere in a longer task is allowed for by dropping the runs that end sooner.
    elapsed = 0.0 if probabilities.is_mid_step else question.elapsed
    if elapsed and question.method == "exact":
        raise AssessmentError("For an exact answer with time elapsed, name the running step.")
    levels = [Detail.END_STATES, Detail.CAUSES, Detail.STOPS] if task.facts else [Detail.END_STATES]
    for detail in levels if question.method != "sampling" and not elapsed else ():
        max_states = MAX_STATES if detail is levels[-1] else MAX_DETAILED_STATES
        try:
            solution = exact.solve(
                Chain(task, probabilities, detail, max_states), probabilities, question.deadline
            )
        except ChainTooLargeError:
            continue
        if detail is Detail.END_STATES:
            return SolverResult(solution, "exact", solution.endings)
        sampled = sampling.sample(task, probabilities, None, runs=DETAIL_RUNS, seed=question.seed)
        what = "end states" if detail is Detail.CAUSES else "end states and the causes of stops"
        note = f"The {what} are from {counted(sampled.size, 'sampled run')}."
        return SolverResult(_with_causes(solution, sampled), "exact", sampled.endings, (note,))
    if question.method == "exact":
        timed = (node.site for node in walk(task.root) if isinstance(node, Parallel | Timeout))
        if site := next(timed, None):
            raise AssessmentError(
                f"How step {site.number} ends depends on timing, which only sampling can follow. "
                "Use the method 'auto' or 'sampling'."
            )
        raise AssessmentError(
            f"The task has over {MAX_STATES:,} states, or loops too tangled to solve exactly. "
            "Use the method 'auto' or 'sampling'."
        )
    sampled = sampling.sample(
        task,
        probabilities,
        question.deadline,
        runs=question.runs,
        seed=question.seed,
        elapsed=elapsed,
    )
    note = f"These figures are from {counted(sampled.size, 'sampled run')}."
    return SolverResult(sampled, "sampling", sampled.endings, (note,))


def _with_causes(solution: Solution, sampled: Solution) -> Solution:
    """Shares each unexplained stop among the causes that sampling found for its step."""
    causes: dict[StepLocation, dict[RunEnding, float]] = defaultdict(dict)
    for ending, chance in sampled.endings.items():
        if ending.stop and ending.stop.is_unmet:
            causes[ending.stop.site][ending] = chance
    endings: dict[RunEnding, float] = {}
    for ending, chance in solution.endings.items():
        stop = ending.stop
        found = causes[stop.site] if stop and stop.reason == UNEXPLAINED else {}
        total = sum(found.values())
        endings |= {key: chance * part / total for key, part in found.items()} or {ending: chance}
    return replace(solution, endings=endings)
