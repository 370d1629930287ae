"""Writes the report's drawings of the domain's trees and scripts."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from exec_monitor.assessment import Assessment, AssessmentError, Assessor, Question, tree_drawing
from exec_monitor.cli.templates import render
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.scripts import Script, steps_in
from exec_monitor.domain.trees.nodes import TreeNode
from exec_monitor.experience import Reader

MAX_SECONDS = 60.0  # No other script is begun after this.
_WIDTH = 1_120
_FEWEST_RUNS, _RUNS_IN_ALL = 2_000, 50_000
_OUT_OF_TIME = "There was no time for it. Draw it with 'exec-monitor assess --plot'."


class _Drawn(NamedTuple):
    name: str
    answer: Assessment
    drawing: tree_drawing.TreeDrawing


def trees_section(store: Reader, domain: Domain, show: Callable[[str], None]) -> Any:
    """Returns the section as safe HTML. It is empty if the domain has no script."""
    if not domain.scripts:
        return ""
    assessor, deadline = Assessor(store, domain), time.monotonic() + MAX_SECONDS
    runs = min(max(_RUNS_IN_ALL // len(domain.scripts), _FEWEST_RUNS), Question.runs)
    drawn, left_out = [], dict[str, list[str]]()
    called = {name for script in domain.scripts.values() for name in _called_by(script)}
    # A whole task matters more than its parts, which are also drawn inside it.
    for name, script in sorted(domain.scripts.items(), key=lambda item: item[0] in called):
        show(f"Assessing {name}")
        try:
            if script.parameters:
                raise AssessmentError(
                    f"It needs arguments. Give them to 'exec-monitor assess --plot', as in "
                    f"'{Call(name, script.parameters)}'."
                )
            if time.monotonic() >= deadline:
                raise AssessmentError(_OUT_OF_TIME)
            answer = assessor.assess(Question(str(Call(name)), runs=runs, tree=True))
        except (AssessmentError, DomainError) as error:
            left_out.setdefault(str(error), []).append(name)
        else:
            drawn.append(_Drawn(name, answer, tree_drawing.TreeDrawing(answer.tree, _WIDTH)))
    return render(
        "report_trees.html", drawn=drawn, left_out=left_out, style=tree_drawing, width=_WIDTH
    )


def _called_by(script: Script) -> Iterator[str]:
    pending = list(steps_in(script.steps))
    while pending:
        step = pending.pop()
        if isinstance(step, Call):
            yield step.name
        elif isinstance(step, TreeNode):
            yield step.kind
            pending += step.children
