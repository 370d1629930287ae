"""Writes the report of `preempt train`, which is one HTML page with four plots beside it."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exec_monitor.cli.files import replacing
from exec_monitor.cli.plots import BLUE, GREY, ORANGE, STYLE, save
from exec_monitor.preemption.channels import is_topic_channel
from exec_monitor.preemption.learning import Training
from exec_monitor.preemption.makespan import sweep
from exec_monitor.preemption.trials import Trials

_SHOWN_CHANNELS, _SHOWN_SAMPLES = 6, 1_500
_DRAWN_ATTEMPTS = 5_000
_SWEEP_LABELS = {
    "failure_rate": "Share of attempts that fail",
    "true_negative_rate": "Share of failures preempted",
    "true_positive_rate": "Share of successes not preempted",
    "mts": "Mean seconds to a success",
    "mtf": "Mean seconds to a failure",
    "mtn": "Mean seconds to a preemption",
}
_CSS = (
    "body{font:16px/1.5 sans-serif;max-width:70em;margin:2em auto;padding:0 1em}"
    "img{max-width:100%}td,th{padding:.2em 1em .2em 0;text-align:left}"
)


@rc_context(STYLE)
def write_report(
    training: Training, summary: Sequence[str], table: Sequence[Sequence[str]], folder: Path
) -> Path:
    """Writes the report into a folder, and returns the page's path.

    Everything that it shows comes from cross-validation. The first row of `table` is its headings.
    """
    trials, reset = training.candidates[0].trials, training.model.description.reset
    plots = {
        "traces": ("Example attempts, with the prediction over time", _examples(training)),
        "confusion": ("Confusion matrix", _confusion(trials)),
        "makespans": ("Time to a first success", _makespans(trials, reset)),
        "sweep": ("How the makespan depends on each parameter", _sweeps(trials, reset)),
    }
    folder.mkdir(exist_ok=True)
    parts = [
        f"<!doctype html><meta charset=utf-8><title>Preemption</title><style>{_CSS}</style>",
        "<h1>Preemption</h1>",
        *(f"<p>{escape(line)}" for line in summary),
        f"<table>{_row('th', table[0])}{''.join(_row('td', row) for row in table[1:])}</table>",
    ]
    for name, (title, figure) in plots.items():
        save(figure, folder / f"{name}.png")
        parts.append(f'<h2>{title}</h2><img src="{name}.png" alt="{title}">')
    with replacing(folder / "index.html") as file:
        file.write("\n".join(parts))
    return folder / "index.html"


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell.lstrip('>'))}" for cell in cells)


def _examples(training: Training) -> Figure:
    best, description = training.candidates[0], training.model.description
    failed, aborted = best.trials.has_failed, best.trials.is_aborted
    kinds = {
        "Success, not preempted": ~failed & ~aborted,
        "Failure, preempted": failed & aborted,
        "Failure, not preempted": failed & ~aborted,
        "Success, preempted": ~failed & aborted,
    }
    shown = {title: int(chosen.argmax()) for title, chosen in kinds.items() if chosen.any()}
    figure = Figure(figsize=(3.2 * len(shown) + 0.6, 7), layout="constrained")
    panels = figure.subplots(3, len(shown), sharex="col", sharey="row", squeeze=False)
    for (forces, torques, prediction), (title, index) in zip(panels.T, shown.items(), strict=True):
        example, curve = training.examples[index], best.curves[index]
        signal = example.signal
        used = description.classifier.grid.channels if description.classifier else signal.channels
        is_wrench = not any(map(is_topic_channel, used))
        for name in used[:_SHOWN_CHANNELS]:
            is_lower = (
                name.startswith(("t", "m"))
                if is_wrench
                else not name.startswith(used[0].split(".")[0])
            )
            is_heard = np.isfinite(values := signal.columns([name])[:, 0])
            every = slice(None, None, max(is_heard.sum() // _SHOWN_SAMPLES, 1))
            (torques if is_lower else forces).plot(
                signal.times[is_heard][every], values[is_heard][every], lw=0.8, label=name
            )
        forces.set_title(f"{title}\n{example.name[-32:]}", fontsize=10)
        prediction.plot(*curve, color=BLUE, label="chance of failure")
        if description.classifier:
            times = np.linspace(0, example.duration)
            prediction.plot(
                times, description.rule.threshold(times), "--", c=GREY, label="threshold"
            )
        if aborted[index]:
            for axes in (forces, torques, prediction):
                axes.axvline(best.trials.abort_times[index], color=ORANGE, ls=":", label="abort")
        prediction.set(xlabel="Seconds", ylim=(0, 1.02), xlim=(0, example.duration))
    labels = ("Force", "Torque") if is_wrench else ("Channels", "Other channels")
    for axes, name in zip(panels[:, 0], (*labels, "Chance of failure"), strict=True):
        axes.set_ylabel(name)
    for axes in panels[:, min(1, len(shown) - 1)]:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8)
    return figure


def _confusion(trials: Trials) -> Figure:
    s = trials.shares()
    counts = np.array([[s.tp, s.fn, s.ncs], [s.fp, s.tn, s.ncf]])
    names = (("TP", "FN", "NCS"), ("FP", "TN", "NCF"))
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.imshow(counts, cmap="Blues", vmin=0, vmax=2 * counts.max(), aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        text = f"{names[row][column]}\n{count:.0f} ({count / s.total:.0%})"
        axes.text(column, row, text, ha="center", va="center")
    axes.set_xticks(range(3), ["Success predicted", "Preempted", "Not classified"])
    axes.set_yticks(range(2), [f"Success\nMTS {s.mts:.3g} s", f"Failure\nMTF {s.mtf:.3g} s"])
    axes.set_title(f"Mean time to a preemption (MTN): {s.mtn:.3g} s", fontsize=10)
    return figure


def _makespans(trials: Trials, reset: float) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    episodes = [_episodes(each, reset) for each in (trials.reactive(), trials)]
    edges = np.linspace(0, np.quantile(episodes[0], 0.99) * 1.05, 40)
    styles = (("Reactive", ORANGE, "--", trials.reactive()), ("Preemptive", BLUE, "-", trials))
    for seconds, (name, colour, line, each) in zip(episodes, styles, strict=True):
        shares = np.histogram(seconds, edges)[0] / max(len(seconds), 1)
        label = f"{name}: mean {each.makespan(reset):.3g} s"
        axes.stairs(shares, edges, color=colour, ls=line, lw=2, label=label)
    axes.set(xlabel="Seconds, in episodes drawn from the attempts", ylabel="Share of episodes")
    axes.legend()
    return figure


def _episodes(trials: Trials, reset: float) -> list[float]:
    """Draws attempts at random, and returns the time from each success to the next."""
    probabilities = trials.weights / trials.weights.sum()
    drawn = np.random.default_rng(0).choice(len(probabilities), _DRAWN_ATTEMPTS, p=probabilities)
    clock = np.cumsum(np.minimum(trials.durations, trials.abort_times)[drawn] + reset)
    return list(np.diff(clock[(~trials.has_failed & ~trials.is_aborted)[drawn]], prepend=0))


def _sweeps(trials: Trials, reset: float) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels: list[Axes] = list(figure.subplots(2, 3).flat)
    point = trials.operating_point()
    measured = [trials.reactive_makespan(reset), trials.makespan(reset)]
    for axes, (name, label) in zip(panels, _SWEEP_LABELS.items(), strict=True):
        values, reactive, preemptive = sweep(point, name, reset)
        axes.plot(values, reactive, "--", color=ORANGE, label="Reactive")
        axes.plot(values, preemptive, color=BLUE, label="Preemptive")
        is_better = (preemptive < reactive).tolist()
        axes.fill_between(values, reactive, preemptive, is_better, alpha=0.15, label="Time saved")
        axes.plot([getattr(point, name)] * 2, measured, "kx", label="Measured")
        axes.set(xlabel=label, ylim=(0, 2.5 * measured[0]))
    panels[0].legend()
    for axes in panels[::3]:
        axes.set_ylabel("Makespan, seconds")
    return figure
