"""Prints an assessment for a person to read."""

from collections.abc import Sequence

from exec_monitor.assessment.answer import Assessment, StepRisk, Trace, TreeNode
from exec_monitor.assessment.run_state import REPORTED
from exec_monitor.assessment.tree_rows import HEADINGS, footnotes, legend, tree_rows
from exec_monitor.cli.output import print_notes, print_table
from exec_monitor.common.outline import indented
from exec_monitor.common.wording import percent, span

SHOWN_STEPS = 10
SHOWN_OTHERS = 3


def print_assessment(answer: Assessment, *, with_tree: bool = False) -> None:
    """Prints the summary, and the top of each list."""
    print(answer.summary)
    if answer.failures:
        _print_failures(answer.failures)
    if with_tree:
        _print_tree(answer.tree)
    if answer.improvements:
        gains = (f"{i.action} +{100 * i.gain:.1f}" for i in answer.improvements[:SHOWN_OTHERS])
        print(f"\nPoints gained if an action failed half as often: {', '.join(gains)}.")
    if answer.end_states:
        print("\nLikeliest end states:")
        for end in answer.end_states[:SHOWN_OTHERS]:
            outcome = "success" if end.succeeded else "failure"
            print(f"  {percent(end.probability)}, {outcome}: {', '.join(end.facts) or 'no facts'}")
    for number, trace in enumerate(answer.traces, start=1):
        _print_trace(number, trace)
    print(f"\nMethod: {answer.method}.")
    print_notes(answer.notes)


def _print_failures(failures: Sequence[StepRisk]) -> None:
    shown = failures[:SHOWN_STEPS]
    print()
    print_table(
        ["Step", "Call", ">Stops here", ">Share of risk", ">Action's attempts"],
        (
            (r.position, r.step, percent(r.probability), percent(r.share), f"{r.attempts:,}")
            for r in shown
        ),
    )
    if len(failures) > len(shown):
        print(f"... and {len(failures) - len(shown)} safer steps; --json lists all.")
    for risk in shown:
        for cause in (cause for cause in risk.causes if cause.reason != REPORTED):
            elsewhere = f" (step {cause.position})" * (cause.position != risk.position)
            print(
                f"In {percent(cause.probability)} of runs, step {risk.position} stops because "
                f"{cause.reason}{elsewhere}."
            )


def _print_tree(nodes: Sequence[TreeNode]) -> None:
    rows = tree_rows(nodes)
    names = (f"{row.label}{row.folded} {row.mark}".rstrip() for row in rows)
    print()
    print_table(
        ["Step", "Node", *(f">{heading}" for heading in HEADINGS)],
        (
            (row.node.position, indented(name, row.node.depth), *row.cells)
            for row, name in zip(rows, names, strict=True)
        ),
    )
    for mark, note in footnotes(rows).items():
        print(mark, note)
    print(legend(rows))


def _print_trace(number: int, trace: Trace) -> None:
    print(f"\nSampled run {number}: {'success' if trace.succeeded else 'no success'}")
    for step in trace.steps:
        seconds = "" if step.duration is None else span(step.duration)
        details = filter(None, ("ok" if step.succeeded else "FAILED", seconds, step.remark))
        print(f"{'  ' * (step.position.count('.') + 1)}{step.step}: {', '.join(details)}")
