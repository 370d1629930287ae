"""The commands `exec-monitor recoveries` and `exec-monitor train-goals`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import CommandError, local_time, print_json, progress
from exec_monitor.common.wording import counted, percent
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import Store, default_store_path
from exec_monitor.experience.events import GoalRun, Recovery


def recoveries(db: Db = None, namespace: Namespace = "", as_json: AsJson = False) -> None:
    """List the executor's recoveries: what had failed, what it chose, and how that went."""
    with Store(db or default_store_path(namespace)) as store:
        stored = store.events(Recovery)
    if as_json:
        print_json([asdict(recovery) for recovery in stored])
        return
    for recovery in stored:
        print(f"{local_time(recovery.time)}: {clean_text(recovery.story)}")
    if not stored:
        print("The executor has not had to recover.")


def train_goals(
    domain: Annotated[Path, typer.Option(help="A domain file with tasks.")],
    db: Db = None,
    namespace: Namespace = "",
    pairs: Annotated[
        int,
        typer.Option(min=64, max=1_000_000, help="The most examples to make from the library."),
    ] = 20_000,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Seeds the training.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Train the network that predicts a sentence's next goal, from the library and logged runs."""
    from exec_monitor.recovery.library import PlanLibrary
    from exec_monitor.recovery.prediction.trained import folder_beside
    from exec_monitor.recovery.prediction.training import train

    library, path, runs = PlanLibrary(load_domain(domain)), db or default_store_path(namespace), []
    if not library.domain.tasks:
        raise CommandError(f"{domain}: The file has no 'tasks', so there are no goals to predict.")
    if path.exists():
        with Store(path) as store:
            runs = store.events(GoalRun)
    with progress() as show:
        network = train(library, runs, pairs=pairs, seed=seed, progress=show)
    folder, comparison = folder_beside(path), network.description.contest
    network.save(folder)
    if as_json:
        print_json({"folder": str(folder), "contest": comparison and comparison.model_dump()})
        return
    print(f"Trained on the plan library and {counted(len(runs), 'logged goal')}. Wrote {folder}.")
    if comparison:
        print(
            f"On {counted(comparison.goals, 'held-out goal')} from the latest runs, the network's "
            f"first prediction was right for {percent(comparison.network)}, and counting's for "
            f"{percent(comparison.counting)}."
        )
    has_won = comparison and comparison.network_wins
    print(f"Recovery will predict goals {'with the network' if has_won else 'by counting'}.")
