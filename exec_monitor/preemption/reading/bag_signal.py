"""Reads force signals from a ROS 2 bag: one for the whole bag, or one for each goal."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from exec_monitor.domain.errors import suggestion
from exec_monitor.experience import ExperienceError, Outcome
from exec_monitor.experience.bags import read_bag
from exec_monitor.experience.bags.storage import Message, read_messages
from exec_monitor.experience.rules import Rules
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.headings import read_heading
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.reading.ordering import sort_samples
from exec_monitor.preemption.signals import WRENCH, LabelledSignal, Signal
from exec_monitor.preemption.wrench import WRENCH_TYPE, read_wrenches, usual_topic


def read_bag_signal(path: Path, options: SignalOptions) -> Signal:
    """Returns the signal of a bag that holds one attempt."""
    return sort_samples(str(path), _read(path, options)[0])


def read_goal_signals(path: Path, options: SignalOptions) -> Iterator[LabelledSignal]:
    """Yields the signal during each goal of the action, with the goal's outcome."""
    try:
        attempts = list(read_bag(path, rules=Rules(), robot="", namespace="", note=lambda _: None))
    except ExperienceError as error:
        raise PreemptionError(f"{error} Or list one bag for each attempt in a manifest.") from None
    actions = sorted({attempt.action for attempt in attempts})
    action = options.action.strip("/") or (actions[0] if len(actions) == 1 else "")
    if action not in actions:
        raise PreemptionError(
            f"{path}: Choose one of the bag's actions with --action: {', '.join(actions)}."
        )
    signal, received = _read(path, options)
    goals = sorted((a for a in attempts if a.action == action), key=lambda goal: goal.start)
    # The sensor may stamp on a clock of its own.
    shares_clock = any(signal.times.min() <= goal.start <= signal.times.max() for goal in goals)
    clock = signal.times if shares_clock else received
    for number, goal in enumerate(goals, start=1):
        if goal.duration is not None:
            name = f"{path} goal {number}"
            during = (clock >= goal.start) & (clock <= goal.start + goal.duration)
            part = replace(signal, times=signal.times[during], values=signal.values[during])
            has_failed = goal.outcome is Outcome.FAILED if goal.outcome.is_decided else None
            yield LabelledSignal(name, sort_samples(name, part), goal.duration, has_failed)


def _read(path: Path, options: SignalOptions) -> tuple[Signal, Floats]:
    """Returns the signal, timed by its stamps, and when each sample was recorded."""
    topics: dict[str, list[Message]] = defaultdict(list)
    try:
        for message in read_messages(path, lambda topic: topic.type_name == WRENCH_TYPE):
            topics[message.topic.name].append(message)
    except ExperienceError as error:
        raise PreemptionError(str(error)) from None
    if not topics:
        raise PreemptionError(f"{path}: The bag has no {WRENCH_TYPE} messages.")
    topic = "/" + options.topic.lstrip("/") if options.topic else usual_topic(list(topics))
    if topic not in topics:
        raise PreemptionError(f"{path}: Choose a sensor with --topic: {', '.join(topics)}.")
    try:
        wrenches = read_wrenches([message.data for message in topics[topic]])
    except PreemptionError as error:
        raise PreemptionError(f"{path}: {topic}: {error}") from None
    received = np.array([message.received for message in topics[topic]])
    is_stamped = wrenches.stamps.all() and np.ptp(wrenches.stamps) > 0
    signal = Signal(wrenches.stamps / 1e9 if is_stamped else received, wrenches.values, WRENCH)
    channels = tuple(read_heading(name).name for name in options.channels) or WRENCH
    for name in set(channels) - set(WRENCH):
        hint = suggestion(name, WRENCH)
        raise PreemptionError(f"{path}: A bag has only {', '.join(WRENCH)}, and no {name!r}.{hint}")
    return Signal(signal.times, signal.columns(channels), channels, wrenches.frame), received
