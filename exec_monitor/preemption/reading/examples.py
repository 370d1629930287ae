"""Reads training examples from manifests, bags and folders of recordings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exec_monitor.common.wording import counted
from exec_monitor.experience.bags import is_bag
from exec_monitor.preemption.channels import selects
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.bag_signal import read_bag_signal, read_goal_signals
from exec_monitor.preemption.reading.csv_signal import read_csv_signal
from exec_monitor.preemption.reading.headings import read_heading
from exec_monitor.preemption.reading.manifest import ManifestEntry, read_manifest
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import label_in, recordings_in
from exec_monitor.preemption.signals import LabelledSignal, Signal

_MAX_RATE_RATIO = 100.0  # Sample rates further apart than this suggest a mix of time units.


class TrainingSet(NamedTuple):
    """The examples to train on, the channels that they share, and notes on what was left out."""

    examples: list[LabelledSignal]
    channels: tuple[str, ...]
    notes: list[str]


def read_examples(
    paths: Sequence[Path],
    options: SignalOptions,
    *,
    needs_outcomes: bool = True,
    progress: Callable[[str], None] = lambda _: None,
) -> Iterator[LabelledSignal]:
    """Yields the attempts at the paths, in the order in which they are listed or were recorded."""
    for path in paths:
        if files := recordings_in(path):
            entries = [ManifestEntry(file.name, file, None, 1.0) for file in files]
        elif path.is_dir() and not any(map(is_bag, filter(Path.is_file, path.iterdir()))):
            raise PreemptionError(
                f"{path}: This folder has no recorded attempts, and is no bag. Name a manifest: a "
                "CSV with the columns file and outcome."
            )
        elif is_bag(path):
            progress(f"Reading {path}")
            yield from read_goal_signals(path, options, paths)
            continue
        else:
            entries = read_manifest(path, options, needs_outcomes=needs_outcomes)
        found: set[str] = set()
        for number, entry in enumerate(entries, start=1):
            progress(f"Reading {number} of {len(entries)}: {entry.name}")
            if not needs_outcomes and entry.path.is_file() and not entry.path.stat().st_size:
                yield LabelledSignal(entry.name, Signal(), 0.0)  # A replay goes on to the others.
            else:
                yield (example := _read_entry(entry, options, is_listed=not files))
                found.update(example.signal.channels)
        for name in options.channels if files else ():
            if read_heading(name).name not in found and not any(selects(name, c) for c in found):
                raise PreemptionError(f"{path}: No recording has {name!r}.")


def training_set(examples: Sequence[LabelledSignal]) -> TrainingSet:
    """Selects the attempts that ran to their end, each once. Others would mislead training."""
    notes = []

    def keep(
        chosen: list[LabelledSignal], before: Sequence[LabelledSignal], why: str
    ) -> list[LabelledSignal]:
        retained = set(chosen)
        if left_out := [example for example in before if example not in retained]:
            count = counted(len(left_out), "attempt")
            notes.append(f"Left out {count}, such as {left_out[0].name}: {why}.")
        return chosen

    ended = keep([e for e in examples if e.has_failed is not None], examples, "no outcome")
    timed = keep([e for e in ended if e.duration > 0], ended, "fewer than two samples")
    firsts: dict[object, LabelledSignal] = {}
    for example in timed:
        signal = example.signal
        content = hash((signal.times.tobytes(), signal.values.tobytes()))
        first = firsts.setdefault(content if _varies(example) else example, example)
        if first.has_failed != example.has_failed:
            raise PreemptionError(
                f"{first.name} and {example.name} have the same signal and different outcomes."
            )
    # A copy in another fold would be scored on what was trained on.
    unique = keep(list(firsts.values()), timed, "a copy of another")
    channels = _common_channels([e for e in unique if e.signal.rate], notes)
    return TrainingSet(unique, channels, notes)


def _read_entry(entry: ManifestEntry, options: SignalOptions, *, is_listed: bool) -> LabelledSignal:
    if is_bag(entry.path):
        signal = read_bag_signal(entry.path, options)
        return LabelledSignal(entry.name, signal, signal.duration, entry.has_failed, entry.weight)
    signal, comments = read_csv_signal(entry.path, options)
    label = label_in(entry.path, comments)
    if label is None:
        return LabelledSignal(entry.name, signal, signal.duration, entry.has_failed, entry.weight)
    return LabelledSignal(
        entry.name,
        replace(signal, frame=label.frame),
        label.duration,
        entry.has_failed if is_listed else label.has_failed,
        entry.weight * label.weight,
    )


def _varies(example: LabelledSignal) -> bool:
    return any(len(np.unique(each[np.isfinite(each)])) > 1 for each in example.signal.values.T)


def _common_channels(examples: Sequence[LabelledSignal], notes: list[str]) -> tuple[str, ...]:
    if not examples:
        return ()
    rates = sorted(
        [e for e in examples if len(e.signal.times) > 10] or examples[:1],
        key=lambda example: example.signal.rate,
    )
    slow, fast = rates[0], rates[-1]
    if fast.signal.rate > _MAX_RATE_RATIO * slow.signal.rate:
        raise PreemptionError(
            f"{slow.name} has {slow.signal.rate:.3g} samples a second, and {fast.name} "
            f"{fast.signal.rate:.3g}. Are their times in different units? Name the unit in the "
            "heading, as in time_ms."
        )
    if len(frames := sorted({example.signal.frame for example in examples} - {""})) > 1:
        raise PreemptionError(
            f"The signals are in different frames: {', '.join(frames)}. Train on one of them."
        )
    names = list(dict.fromkeys(name for e in examples for name in e.signal.channels))
    has_data = np.array([np.isfinite(e.signal.columns(names)).any(axis=0) for e in examples])
    has_data = has_data[has_data.any(axis=1)]
    channels = []
    for name, present in zip(names, has_data.T, strict=True):
        if len(present) and present.mean() >= 0.9:
            channels.append(name)
        else:
            notes.append(f"The channel {name!r} is missing or NaN in many attempts, and is unused.")
    return tuple(channels)
