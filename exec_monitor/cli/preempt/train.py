"""`exec-monitor preempt train` trains a model, and reports how much time it saves."""

from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor.cli.options import (
    AsJson,
    Db,
    Namespace,
    check_finite,
    comma_separated,
    word_and_outcome,
)
from exec_monitor.cli.output import CommandError, print_json, print_notes, print_table, progress
from exec_monitor.cli.preempt.shared import (
    Action,
    Columns,
    ModelFolder,
    Rate,
    Sources,
    TimeColumn,
    TimeUnit,
    Topic,
    format_saving,
    resolve_paths,
)
from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted
from exec_monitor.preemption.channels import why_not_live
from exec_monitor.preemption.learning import DEFAULT_METHODS, METHODS, Training, train
from exec_monitor.preemption.model import DESCRIPTION_FILE
from exec_monitor.preemption.reading.options import SignalOptions


def train_command(
    paths: Sources = None,
    model: ModelFolder = None,
    action: Action = "",
    db: Db = None,
    namespace: Namespace = "",
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"{', '.join(METHODS)}; repeatable. By default, the first two compete."),
    ] = None,
    reset: Annotated[
        float, typer.Option(min=0, help="Seconds between two attempts.", callback=check_finite)
    ] = 0.0,
    channels: Annotated[
        str, typer.Option(help="Columns, topics or TOPIC:FIELDs to use, with commas between.")
    ] = "",
    outcome: Annotated[
        list[str] | None,
        typer.Option(help="What a word of a manifest means; repeatable.", metavar="WORD=OUTCOME"),
    ] = None,
    topic: Topic = "",
    columns: Columns = "",
    time_column: TimeColumn = "",
    time_unit: TimeUnit = "",
    rate: Rate = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Seeds folds and training.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Train a classifier and its stopping rule, and report what they save."""
    if unknown := set(method or ()) - set(METHODS):
        raise CommandError(f"There is no method {unknown.pop()!r}. Use: {', '.join(METHODS)}.")
    require_extra("train")
    if {"network", "paper"} & set(method or ()):
        require_extra("network")
    from exec_monitor.cli.preempt.report import write_report
    from exec_monitor.preemption.reading.examples import read_examples, training_set

    paths, model = resolve_paths(paths, model, action, db, namespace)
    if model.exists() and not model.is_dir():
        raise CommandError(f"{model}: This is a file. Name a folder for the model.")
    options = SignalOptions(
        channels=[name for name in comma_separated(channels) if name],
        columns=comma_separated(columns) if columns else (),
        time_column=time_column,
        time_unit=time_unit,
        rate=rate,
        topic=topic,
        namespace=namespace,
        action=action,
        outcomes=dict(map(word_and_outcome, outcome or ())),
    )
    with progress() as show:
        examples, used_channels, notes = training_set(
            list(read_examples(paths, options, progress=show))
        )
        methods = method or DEFAULT_METHODS
        training = train(
            examples, used_channels, methods=methods, reset=reset, seed=seed, progress=show
        )
        training.model.save(model)
        notes += training.notes
        if training.model.description.classifier:
            notes += filter(None, [why_not_live(used_channels)])
        summary, table = _summary(training, used_channels), _table(training)
        show("Drawing the report")
        report = write_report(training, [*summary, *notes], table, model / "report")
    if as_json:
        print_json(
            _as_json(training) | {"channels": used_channels, "notes": notes, "report": str(report)}
        )
        return
    print(*summary[:-1], sep="\n", end="\n\n")
    print_table(table[0], table[1:])
    print(f"\n{summary[-1]}\nWrote {model / DESCRIPTION_FILE} and {report}.")
    print_notes(notes)


def _summary(training: Training, channels: tuple[str, ...]) -> list[str]:
    """Returns the lines that describe the data, followed by one line of conclusion."""
    description = training.model.description
    evidence, limit = description.evidence, description.rule.time_limit
    chosen = f"A time limit of {limit:.3g} s" if limit else f"The method {description.method}"
    if evidence.is_proven:
        conclusion = (
            f"{chosen} saves {evidence.saving:.1%} of the makespan, on attempts that it was not "
            "trained on."
        )
    elif evidence.warnings and evidence.saving_low > 0:
        conclusion = (
            f"{chosen} may have learned the day of recording instead of what predicts a failure. "
            "Its saving is not proven, so preemption stays off."
        )
    else:
        conclusion = "No method is shown to save time with 95% confidence, so preemption stays off."
    return [
        f"{counted(evidence.attempts, 'attempt')}, of which {evidence.failures} failed. With no "
        f"preemption a success takes {evidence.reactive_makespan:.3g} s, counting "
        f"{description.reset:g} s between attempts.",
        f"Channels: {', '.join(channels) or 'none'}.",
        conclusion,
    ]


def _table(training: Training) -> list[list[str]]:
    """Returns the headings, followed by one row for each method."""
    reset = training.model.description.reset
    headings = ["Method", ">Makespan", ">Saving", ">Bounds", ">Failures caught", ">Successes lost"]
    return [headings] + [
        [
            method,
            f"{trials.makespan(reset):.3g} s",
            format_saving(evidence),
            "-"
            if evidence.warnings
            else f"{evidence.saving_low:.1%} to {evidence.saving_high:.1%}",
            str((trials.is_aborted & trials.has_failed).sum()),
            str((trials.is_aborted & ~trials.has_failed).sum()),
        ]
        for method, _, trials, evidence in training.candidates
    ]


def _as_json(training: Training) -> dict[str, object]:
    description = training.model.description
    return description.evidence.model_dump() | {
        "method": description.method,
        "is_proven": description.evidence.is_proven,
        "warnings": description.evidence.warnings,
        "methods": [
            {"method": method, **evidence.model_dump(), **asdict(trials.shares())}
            for method, _, trials, evidence in training.candidates
        ],
    }
