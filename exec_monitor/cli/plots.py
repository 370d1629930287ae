"""Plots an assessment or a backtest."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from exec_monitor.assessment import Assessment
from exec_monitor.assessment.solution import PERCENTS
from exec_monitor.assessment.tree_drawing import FONT_PIXELS, INKS, TreeDrawing
from exec_monitor.cli.files import replacing_path
from exec_monitor.cli.output import CommandError
from exec_monitor.common.wording import counted, percent
from exec_monitor.models.backtest import (
    PredictedAttempt,
    calibration_groups,
    duration_errors,
    outcome_pairs,
)
from exec_monitor.models.distribution import QUANTILES
from exec_monitor.models.model import model_names

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
SHOWN_STEPS = 8
FORMATS = ("png", "svg", "pdf")
# Names from a robot are text, even with a dollar sign in them.
STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
_WIDTH, _CHARTS_HEIGHT, _PIXELS_PER_INCH = 11, 4.4, 96
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}
_LINES = ((BLUE, "o-"), (ORANGE, "s--"), ("#009e73", "^-."), ("#cc79a7", "d:"), ("#e69f00", "v--"))


def check_format(path: Path) -> None:
    """Raises unless the file's extension names a supported format."""
    if path.suffix.lower()[1:] not in FORMATS:
        raise CommandError(f"{path}: Name a picture that ends in .{', .'.join(FORMATS)}.")


@rc_context(STYLE)
def plot_assessment(task: str, answer: Assessment, deadline: float | None, path: Path) -> None:
    """Draws the duration and where runs end, above the tree."""
    tree = TreeDrawing(answer.tree, _WIDTH * _PIXELS_PER_INCH)
    heights = _CHARTS_HEIGHT, tree.height / _PIXELS_PER_INCH
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=heights, hspace=0)
    charts, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    title = textwrap.shorten(task, 120) + "\n" + textwrap.fill(answer.summary, 140)
    charts.suptitle(title, fontsize=10)
    times, ends = charts.subplots(1, 2)
    _draw_duration(times, answer, deadline)
    _draw_ends(ends, answer)
    draw_tree(below.add_axes((0, 0, 1, 1)), tree)
    save(figure, path)


@rc_context(STYLE)
def plot_backtest(results: Sequence[PredictedAttempt], path: Path) -> None:
    """Draws predicted against observed, for chances and for quantiles of duration."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    figure.suptitle(f"{len(results):,} attempts, each predicted from earlier ones")
    chances, times = figure.subplots(1, 2)
    for model, (colour, line) in zip(model_names(), cycle(_LINES)):
        pairs, errors = outcome_pairs(results, model), duration_errors(results, model)
        if bins := calibration_groups(pairs):
            predicted, observed = np.array([group.mean(axis=0) for group in bins]).T
            error_bars = 1.645 * np.sqrt(observed * (1 - observed) / [len(group) for group in bins])
            chances.errorbar(predicted, observed, error_bars, fmt=line, color=colour, label=model)
        if len(errors):
            times.plot(QUANTILES, (errors <= 0).mean(axis=0), line, color=colour, label=model)
    chances.set(title="Success, with 90% error bars", xlabel="Predicted", ylabel="Observed")
    times.set(title="Duration", xlabel="Predicted quantile", ylabel="Successes that ended by it")
    for axes in (chances, times):
        axes.plot([0, 1], [0, 1], ":", color=GREY, label="perfect")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(frameon=False, loc="upper left")
    save(figure, path)


def _draw_duration(axes: Axes, answer: Assessment, deadline: float | None) -> None:
    axes.set(title="Duration, given success", xlabel="Seconds", ylabel="Done by then", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if not (duration := answer.duration):
        axes.text(0.5, 0.5, "Not known", ha="center", transform=axes.transAxes)
        return
    axes.plot(duration.percentiles, PERCENTS, color=BLUE)
    axes.axvspan(duration.q05, duration.q95, color=BLUE, alpha=0.1, label="5% to 95%")
    if deadline:
        axes.axvline(deadline, color=ORANGE, linestyle="--", label="deadline")
    axes.legend(loc="lower right", edgecolor="none", framealpha=0.9)


def _draw_ends(axes: Axes, answer: Assessment) -> None:
    shown, rest = answer.failures[:SHOWN_STEPS], answer.failures[SHOWN_STEPS:]
    bars = [("Success", answer.success_probability, BLUE)]
    bars += [(f"{risk.position} {risk.step}"[:48], risk.probability, ORANGE) for risk in shown]
    if rest:
        bars.append(
            (counted(len(rest), "other step"), sum(risk.probability for risk in rest), GREY)
        )
    if answer.endless_probability:
        bars.append(("Never ends", answer.endless_probability, GREY))
    names, chances, colours = zip(*bars, strict=True)
    drawn = axes.barh(range(len(bars)), chances, color=colours, tick_label=names)
    axes.bar_label(drawn, [percent(chance) for chance in chances], padding=3)
    axes.set(title="Where runs end", xlim=(0, 1.15 * max(chances)))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.invert_yaxis()


def draw_tree(axes: Axes, tree: TreeDrawing) -> None:
    """Paints a tree on axes that have its size."""
    axes.set(xlim=(0, tree.width), ylim=(tree.height, 0))
    axes.set_axis_off()
    boxes = [Rectangle((box.x, box.y), box.width, box.height) for box in tree.boxes]
    colours = [_colour(box.kind) for box in tree.boxes]
    axes.add_collection(PatchCollection(boxes, facecolors=colours, linewidths=0))
    for text in tree.texts:
        axes.text(
            text.x,
            text.y,
            text.text,
            color=_colour(text.kind),
            fontsize=FONT_PIXELS * 72 / _PIXELS_PER_INCH,
            fontweight="bold" if text.is_bold else "normal",
            ha=_ALIGNMENTS[text.anchor],
            va="center_baseline",
            in_layout=False,
        )


def _colour(kind: str) -> tuple[float, float, float, float]:
    return to_rgba(INKS[kind].colour or "black", INKS[kind].opacity)


def save(figure: Figure, path: Path) -> None:
    """Writes a figure in the format that the file's extension names."""
    with replacing_path(path) as partial:
        figure.savefig(partial, format=path.suffix.lower()[1:], dpi=110)
