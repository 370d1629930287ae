"""Reads signals from a bag: one for the whole bag, or one for each goal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from exec_monitor.experience import Attempt, ExperienceError, Outcome
from exec_monitor.experience.bags.clock import CLOCK_TOPIC, BagClock
from exec_monitor.experience.bags.files import Recording, find_recordings
from exec_monitor.experience.bags.messages import Message, Topic
from exec_monitor.experience.bags.replay import replay
from exec_monitor.experience.bags.storage import read_recording
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.tracking import JUST_NOW
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.channels import is_selector
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.bag_channels import read_bag_channels
from exec_monitor.preemption.reading.headings import is_axis, read_heading
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.reading.ordering import sort_samples
from exec_monitor.preemption.signals import WRENCH, LabelledSignal, Signal
from exec_monitor.preemption.wrench import WRENCH_TYPE, read_wrenches, usual_topic


def read_bag_signal(path: Path, options: SignalOptions) -> Signal:
    """Returns the signal of a bag that holds one attempt."""
    with _bag_errors():
        first, *others = find_recordings(path)
    if others:
        raise PreemptionError(f"{path}: This folder has several recordings. List each by itself.")
    return sort_samples(str(path), _read(first, options)[0])


def read_goal_signals(
    path: Path, options: SignalOptions, others: Sequence[Path] = ()
) -> Iterator[LabelledSignal]:
    """Yields the signal during each goal of the action, with the goal's outcome.

    `others` are the paths that were named with this one, which may be parts of its recording.
    """
    with _bag_errors():
        recordings = find_recordings(path, others)
    for recording in recordings:
        goals = _goals(recording, options)
        signal, arrivals = _read(recording, options)
        # The sensor may stamp on a clock of its own.
        is_in_step = np.abs(signal.times - arrivals) <= JUST_NOW
        clock = signal.times if is_in_step.mean() >= 0.5 else arrivals
        for number, goal in enumerate(goals, start=1):
            # A goal that began before the recording has lost the start of its signal.
            if goal.duration is not None and not (clock > goal.start + JUST_NOW).all():
                name = f"{recording.name} goal {number}"
                during = (clock >= goal.start) & (clock <= goal.start + goal.duration)
                part = replace(signal, times=signal.times[during], values=signal.values[during])
                has_failed = goal.outcome is Outcome.FAILED if goal.outcome.is_decided else None
                yield LabelledSignal(name, sort_samples(name, part), goal.duration, has_failed)


@contextmanager
def _bag_errors(advice: str = "") -> Iterator[None]:
    try:
        yield
    except ExperienceError as error:
        raise PreemptionError(f"{error}{advice}") from None


def _goals(recording: Recording, options: SignalOptions) -> list[Attempt]:
    """Returns the action's goals in order, without those that it rejected."""
    with _bag_errors(" Or list one bag for each attempt in a manifest."):
        attempts = [
            a for a in replay([recording], Rules(), "", "", lambda _: None) if not a.is_leaf
        ]
    actions = sorted({attempt.action for attempt in attempts})
    action = options.action.strip("/") or (actions[0] if len(actions) == 1 else "")
    if action not in actions:
        raise PreemptionError(
            f"{recording.name}: Choose one of the bag's actions with --action: "
            f"{', '.join(actions)}."
        )
    goals = [a for a in attempts if a.action == action and a.error_code != Failure.REJECTED]
    return sorted(goals, key=lambda goal: goal.start)


def _read(recording: Recording, options: SignalOptions) -> tuple[Signal, Floats]:
    """Returns the signal, timed by its stamps, and each sample's time on the goals' clock."""
    if not all(map(is_axis, options.channels)):
        for name in options.channels:
            if is_axis(name) or not is_selector(name):
                raise PreemptionError(
                    f"{recording.name}: Cannot read {name!r}. A bag's channels must all be topics "
                    "or TOPIC:FIELDs, or all be among fx to tz."
                )
        with _bag_errors():
            signal = read_bag_channels(recording, options)
        return signal, signal.times

    def is_wanted(topic: Topic) -> bool:
        return topic.type_name == WRENCH_TYPE or topic.name == CLOCK_TOPIC

    path, clock = recording.name, BagClock()
    topics: dict[str, list[Message]] = defaultdict(list)
    arrivals: dict[str, list[float | None]] = defaultdict(list)
    with _bag_errors():
        for message in read_recording(recording, is_wanted):
            if message.topic.name == CLOCK_TOPIC:
                clock.tick(message)
            else:
                topics[message.topic.name].append(message)
                arrivals[message.topic.name].append(clock.moment(message).ros)
    if not topics:
        raise PreemptionError(
            f"{path}: The bag has no {WRENCH_TYPE} messages. Name other topics with "
            "--channels, as in --channels joint_states:effort"
        )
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
    chosen = Signal(signal.times, signal.columns(channels), channels, wrenches.frame)
    return chosen, np.array(arrivals[topic], dtype=float)
