"""`exec-monitor preempt`."""

import csv
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import unquote

import typer

from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import AsJson, Db, Namespace, check_finite, word_and_outcome
from exec_monitor.cli.output import CommandError, print_json, print_notes, print_table, progress
from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted
from exec_monitor.experience import default_store_path
from exec_monitor.experience.csv_log.numbers import SECONDS_IN
from exec_monitor.experience.csv_log.writing import as_text
from exec_monitor.preemption.learning import DEFAULT_METHODS, METHODS, Training, train
from exec_monitor.preemption.model import DESCRIPTION, Model
from exec_monitor.preemption.model_store import MODEL, ActionModelStore, folder_of, root_beside
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import recordings_in

if TYPE_CHECKING:
    from exec_monitor.preemption.signals import LabelledSignal

app = typer.Typer(
    help="Learn from force and torque when to give up on an attempt.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _check_unit(unit: str) -> str:
    if unit and unit not in SECONDS_IN:
        raise typer.BadParameter("use s, ms, us or ns")
    return unit


Sources = Annotated[
    list[Path] | None,
    typer.Argument(help="Manifests, bags or folders of recorded attempts.", metavar="[PATH...]"),
]
ModelFolder = Annotated[
    Path | None, typer.Option("--model", help="The model's folder. By default, that of --action.")
]
Action = Annotated[
    str, typer.Option(help="The action to take from bags; with no PATH, from the recordings.")
]
Topic = Annotated[str, typer.Option(help="Bags: the sensor's topic.")]
TimeColumn = Annotated[str, typer.Option(help="CSV: the time's column.", metavar="C")]
TimeUnit = Annotated[
    str, typer.Option(help="CSV: s, ms, us or ns.", metavar="U", callback=_check_unit)
]
Rate = Annotated[
    float | None,
    typer.Option(min=1e-6, help="CSV: samples a second, in place of times.", callback=check_finite),
]


@app.command("train")
def train_(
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
    channels: Annotated[str, typer.Option(help="Columns to use, with commas between.")] = "",
    outcome: Annotated[
        list[str] | None,
        typer.Option(help="What a word of a manifest means; repeatable.", metavar="WORD=OUTCOME"),
    ] = None,
    topic: Topic = "",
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
    from exec_monitor.cli.preempt_report import write_report
    from exec_monitor.preemption.reading.examples import read_examples, training_set

    paths, model = _places(paths, model, action, db, namespace)
    if model.exists() and not model.is_dir():
        raise CommandError(f"{model}: This is a file. Name a folder for the model.")
    options = SignalOptions(
        channels=[name.strip() for name in channels.split(",") if name.strip()],
        time_column=time_column,
        time_unit=time_unit,
        rate=rate,
        topic=topic,
        action=action,
        outcomes=dict(map(word_and_outcome, outcome or ())),
    )
    with progress() as show:
        examples, used, notes = training_set(list(read_examples(paths, options, progress=show)))
        methods = method or DEFAULT_METHODS
        training = train(examples, used, methods=methods, reset=reset, seed=seed, progress=show)
        training.model.save(model)
        notes += training.notes
        summary, table = _summary(training, used), _table(training)
        show("Drawing the report")
        report = write_report(training, [*summary, *notes], table, model / "report")
    if as_json:
        print_json(_figures(training) | {"channels": used, "notes": notes, "report": str(report)})
        return
    print(*summary[:-1], sep="\n", end="\n\n")
    print_table(table[0], table[1:])
    print(f"\n{summary[-1]}\nWrote {model / DESCRIPTION} and {report}.")
    print_notes(notes)


@app.command("replay")
def replay(
    paths: Sources = None,
    model: ModelFolder = None,
    decisions: Annotated[Path | None, typer.Option(help="The CSV file to write.")] = None,
    unproven: Annotated[
        bool, typer.Option("--unproven", help="Also abort by a model whose saving is not proven.")
    ] = False,
    action: Action = "",
    db: Db = None,
    namespace: Namespace = "",
    topic: Topic = "",
    time_column: TimeColumn = "",
    time_unit: TimeUnit = "",
    rate: Rate = None,
    as_json: AsJson = False,
) -> None:
    """Show when a model would have aborted each attempt. Outcomes play no part."""
    from exec_monitor.preemption.reading.examples import read_examples

    paths, folder = _places(paths, model, action, db, namespace)
    if (
        decisions
        and decisions.exists()
        and any(p.exists() and p.samefile(decisions) for p in paths)
    ):
        raise CommandError(f"{decisions}: This is the manifest. Name another file to write.")
    loaded = Model.load(folder)
    classifier = loaded.description.classifier
    options = SignalOptions(
        channels=classifier.grid.channels if classifier else (),
        time_column=time_column,
        time_unit=time_unit,
        rate=rate,
        topic=topic,
        action=action,
    )
    evidence = loaded.description.evidence
    is_on = unproven or evidence.is_proven
    notes = {} if is_on else {"The model's saving is not proven, so it aborts nothing.": ""}
    notes |= dict.fromkeys(evidence.warnings, "")
    rows = []
    with progress() as show:
        for example in read_examples(paths, options, needs_outcomes=False, progress=show):
            abort_time, problem = _replayed(loaded, example)
            if problem:
                notes.setdefault(problem, f" The first is {example.name}.")
            is_aborted = is_on and abort_time < example.duration
            rows.append((example.name, round(abort_time, 6) if is_aborted else None))
    if decisions:
        with replacing(decisions) as file:
            cells = [(as_text(name), seconds) for name, seconds in rows]
            csv.writer(file, lineterminator="\n").writerows([("file", "abort_time"), *cells])
    if as_json:
        caveat = {"warnings": evidence.warnings} if evidence.warnings else {}
        print_json([{"file": name, "abort_time": seconds} | caveat for name, seconds in rows])
        return
    aborted = [(name, f"{seconds:.2f}") for name, seconds in rows if seconds is not None]
    if aborted and not decisions:
        print_table(["Attempt", ">Aborted after, s"], aborted)
    print(f"Of {counted(len(rows), 'attempt')}, it would have aborted {len(aborted)}.")
    print_notes(problem + example for problem, example in notes.items())


@app.command("status")
def status(db: Db = None, namespace: Namespace = "", as_json: AsJson = False) -> None:
    """List each action's recordings and model, and whether preemption has turned itself on."""
    root = root_beside(db or default_store_path(namespace))
    stations = [ActionModelStore(folder) for folder in sorted(root.glob("*")) if folder.is_dir()]
    rows: list[dict[str, Any]] = [
        {
            "action": unquote(station.folder.name),
            "recordings": len(recordings_in(station.folder)),
            "method": station.model and station.model.description.method,
            "saving": station.model and station.model.description.evidence.saving,
            "is_proven": bool(station.model and station.model.description.evidence.is_proven),
            "warnings": station.model.description.evidence.warnings if station.model else (),
            "is_on": bool(station.gate and station.gate.is_on),
            "verdicts_checked": station.gate.checked if station.gate else 0,
            "verdicts_wrong": station.gate.wrong if station.gate else 0,
            "problem": station.problem,
        }
        for station in stations
    ]
    if as_json:
        print_json(rows)
    elif not rows:
        print(f"Nothing is recorded in {root}. Set ft_classifier's 'actions', or run a task.")
    else:
        print_table(
            ["Action", ">Recordings", "Model", ">Saving", "Mode", ">Verdicts checked", ">Wrong"],
            (
                (
                    *(row["action"], row["recordings"], row["method"] or "none"),
                    "-" if row["saving"] is None else _saving(row["saving"], row["is_proven"]),
                    *("on" if row["is_on"] else "shadow", row["verdicts_checked"]),
                    row["verdicts_wrong"],
                )
                for row in rows
            ),
        )
        print_notes(row["problem"] for row in rows if row["problem"])
        print_notes(f"{row['action']}: {warning}" for row in rows for warning in row["warnings"])


def _saving(share: float, is_proven: bool) -> str:
    return f"{share:.1%}" if is_proven or share <= 0 else f"{share:.1%}, not proven"


def _places(
    paths: list[Path] | None, model: Path | None, action: str, db: Path | None, namespace: str
) -> tuple[list[Path], Path]:
    """The attempts and the model's folder. An action stands in for either."""
    if not action and not (paths and model):
        raise CommandError("Give a manifest and --model DIR, or --action NAME for its recordings.")
    folder = folder_of(root_beside(db or default_store_path(namespace)), action)
    if not paths and not recordings_in(folder):
        raise CommandError(f"{folder}: No attempt of {action!r} is recorded. See 'preempt status'.")
    return paths or [folder], model or folder / MODEL


def _replayed(model: Model, example: "LabelledSignal") -> tuple[float, str]:
    classifier, frame = model.description.classifier, example.signal.frame
    if classifier and frame and classifier.frame not in ("", frame):
        return math.inf, f"Attempts in another frame than {classifier.frame!r} are not judged."
    beliefs, decision = model.replay(example.signal)
    if classifier and not len(beliefs.times):
        return math.inf, "Some attempts are too short to judge, or lack values."
    if classifier and not 0.1 < example.signal.rate / classifier.rate < 10:
        problem = f"Some attempts' rate is far from {classifier.rate:.0f} Hz. Check --time-unit."
        return decision.abort_time, problem
    return decision.abort_time, ""


def _summary(training: Training, channels: tuple[str, ...]) -> list[str]:
    description = training.model.description
    evidence, limit = description.evidence, description.rule.time_limit
    chosen = f"A time limit of {limit:.3g} s" if limit else f"The method {description.method}"
    if evidence.is_proven:
        verdict = (
            f"{chosen} saves {evidence.saving:.1%} of the makespan, on attempts that it had not "
            "seen."
        )
    elif evidence.warnings and evidence.saving_low > 0:
        verdict = (
            f"{chosen} may have learned the day of recording instead of the signs of failure. "
            "Its saving is not proven, so preemption stays off."
        )
    else:
        verdict = "No method is shown to save time with 95% confidence, so preemption stays off."
    return [
        f"{counted(evidence.attempts, 'attempt')}, of which {evidence.failures} failed. With no "
        f"preemption a success takes {evidence.reactive_makespan:.3g} s, counting "
        f"{description.reset:g} s between attempts.",
        f"Channels: {', '.join(channels) or 'none'}.",
        verdict,
    ]


def _table(training: Training) -> list[list[str]]:
    reset = training.model.description.reset
    headings = ["Method", ">Makespan", ">Saving", ">Bounds", ">Failures caught", ">Successes lost"]
    return [headings] + [
        [
            method,
            f"{trials.makespan(reset):.3g} s",
            _saving(evidence.saving, evidence.is_proven),
            "-"
            if evidence.warnings
            else f"{evidence.saving_low:.1%} to {evidence.saving_high:.1%}",
            str((trials.is_aborted & trials.has_failed).sum()),
            str((trials.is_aborted & ~trials.has_failed).sum()),
        ]
        for method, _, trials, evidence in training.candidates
    ]


def _figures(training: Training) -> dict[str, object]:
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
