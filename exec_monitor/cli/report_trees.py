"""Writes the report's drawings of the domain's trees and scripts."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from exec_monitor.assessment import Assessment, AssessmentError, Assessor, Question, tree_drawing
from exec_monitor.cli.templates import render
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call, parse_task
from exec_monitor.domain.scripts import Script, steps_in
from exec_monitor.domain.trees.nodes import TreeNode
from exec_monitor.experience import Reader

# No other script is begun after this. It is CPU time, so that a busy computer draws as many.
MAX_SECONDS = 60.0
_WIDTH = 1_120
_FEWEST_RUNS, _RUNS_IN_ALL = 2_000, 50_000
_OUT_OF_TIME = "There was no time for it. Draw it with 'exec-monitor assess --plot'."


class _Drawn(NamedTuple):
    name: str
    answer: Assessment
    drawing: tree_drawing.TreeDrawing


def trees_section(
    store: Reader, domain: Domain, tasks: Iterable[str], show: Callable[[str], None]
) -> Any:
    """Returns the section as safe HTML. It is empty if the domain has no script.

    A script that has parameters takes its arguments from the first of the `tasks` that calls it.
    """
    if not domain.scripts:
        return ""
    assessor, deadline = Assessor(store, domain), time.process_time() + MAX_SECONDS
    runs = min(max(_RUNS_IN_ALL // len(domain.scripts), _FEWEST_RUNS), Question.runs)
    drawn, left_out = [], dict[str, list[str]]()
    usual = {call.name: call for call in reversed(list(_calls_in(tasks)))}
    called = {name for script in domain.scripts.values() for name in _called_by(script)}
    # A whole task matters more than its parts, which are also drawn inside it.
    for name, script in sorted(domain.scripts.items(), key=lambda item: item[0] in called):
        show(f"Assessing {name}")
        call = usual.get(name) if script.parameters else Call(name)
        try:
            if call is None:
                raise AssessmentError(
                    "It needs arguments, and no stored run has any. Give them to "
                    f"'exec-monitor assess --plot', as in '{Call(name, script.parameters)}'."
                )
            if time.process_time() >= deadline:
                raise AssessmentError(_OUT_OF_TIME)
            answer = assessor.assess(Question(str(call), runs=runs, tree=True))
        except (AssessmentError, DomainError) as error:
            left_out.setdefault(str(error), []).append(name)
        else:
            title = str(call) if call.arguments else name
            drawn.append(_Drawn(title, answer, tree_drawing.TreeDrawing(answer.tree, _WIDTH)))
    return render(
        "report_trees.html", drawn=drawn, left_out=left_out, style=tree_drawing, width=_WIDTH
    )


def _calls_in(tasks: Iterable[str]) -> Iterator[Call]:
    for task in tasks:
        with suppress(DomainError):  # A run may be of a goal or of a sentence.
            yield from parse_task(task)


def _called_by(script: Script) -> Iterator[str]:
    pending = list(steps_in(script.steps))
    while pending:
        step = pending.pop()
        if isinstance(step, Call):
            yield step.name
        elif isinstance(step, TreeNode):
            yield step.kind
            pending += step.children
