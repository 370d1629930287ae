"""The command `exec-monitor plan`, which solves a PDDL problem."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.options import AsJson, check_finite
from exec_monitor.cli.output import print_json, progress
from exec_monitor.domain.pddl import UnsupportedError
from exec_monitor.domain.pddl.reading import read_pddl
from exec_monitor.recovery.planner import NoPlanError, Planner


def plan(
    domain: Annotated[Path, typer.Argument(help="A PDDL domain.")],
    problem: Annotated[Path, typer.Argument(help="A PDDL problem.")],
    time_limit: Annotated[
        float, typer.Option(min=0.1, max=1e6, help="Seconds of search.", callback=check_finite)
    ] = 30.0,
    as_json: AsJson = False,
) -> None:
    """Solve a PDDL problem. Durative actions are planned one after another."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with progress() as show:
        show("Planning")
        pddl = read_pddl(domain, problem)
        try:
            steps = Planner(pddl, time_limit).plan(pddl.initial, pddl.goal)
        except (NoPlanError, UnsupportedError) as error:
            error.args = (f"{problem}: {error}",)
            raise
    if as_json:
        print_json({"steps": [str(step) for step in steps]})
    else:
        print("\n".join(map(str, steps)) or "The goal holds already.")
