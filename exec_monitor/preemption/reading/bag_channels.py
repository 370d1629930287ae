"""Reads channels of any numeric topics from a bag."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from exec_monitor.common.wording import counted
from exec_monitor.experience.bags.clock import CLOCK_TOPIC, BagClock
from exec_monitor.experience.bags.decoding import decode
from exec_monitor.experience.bags.files import Recording
from exec_monitor.experience.bags.messages import Message, Topic
from exec_monitor.experience.bags.storage import read_recording
from exec_monitor.preemption.channels import as_columns, by_topic, read_channels, selects
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.signals import Signal

_LISTED = 20
_MAX_SLACK = 64  # Bytes.


def read_bag_channels(recording: Recording, options: SignalOptions) -> Signal:
    """Returns a row for each message of the channels' topics, timed as the live node times it."""
    wanted, clock = by_topic(options.channels), BagClock()
    all_topics: set[str] = set()

    def is_wanted(topic: Topic) -> bool:
        all_topics.add(topic.name)
        return topic.name == CLOCK_TOPIC or any(_may_be(name, topic.name) for name in wanted)

    messages: dict[str, list[tuple[float | None, Message]]] = defaultdict(list)
    for message in read_recording(recording, is_wanted):
        if message.topic.name == CLOCK_TOPIC:
            clock.tick(message)
        else:
            arrived = message._replace(sent=message.received)  # The sender's clock may be off.
            messages[message.topic.name].append((clock.moment(arrived).ros, message))
    times, rows = list[float | None](), list[dict[str, float]]()
    try:
        for name, selectors in wanted.items():
            chosen = messages[_choose_topic(name, options.namespace, messages, all_topics)]
            times += (time for time, _ in chosen)
            rows += _read_topic([message for _, message in chosen], selectors)
    except PreemptionError as error:
        raise PreemptionError(f"{recording.name}: {error}") from None
    channels, values = as_columns(rows)
    order = np.argsort(seconds := np.array(times, dtype=float), kind="stable")
    return Signal(seconds[order], values[order], channels)


def _may_be(name: str, topic: str) -> bool:
    return topic == name or topic.endswith(f"/{name}")


def _choose_topic(name: str, namespace: str, heard: Collection[str], listed: set[str]) -> str:
    """Finds a relative name in the namespace. With none given, the only topic that ends so fits."""
    full = name if name.startswith("/") else "/" + f"{namespace.strip('/')}/{name}".lstrip("/")
    fitting = sorted(topic for topic in heard if _may_be(name, topic))
    if full in fitting:
        return full
    if not fitting or namespace.strip("/"):
        topics = ", ".join(sorted(listed)[:_LISTED])
        raise PreemptionError(f"The bag has no messages of {full}. Its topics are: {topics}.")
    if len(fitting) > 1:
        raise PreemptionError(f"{name} may be {' or '.join(fitting)}. Choose with --namespace.")
    return fitting[0]


def _decode(message: Message) -> object:
    """Fast DDS may leave four spare bytes for each empty array of doubles, which `rosbags` refuses.

    They are cut only where the schema is certain, since otherwise they may show another version.
    """
    topic, data = message.topic, message.data
    is_certain = topic.definition or topic.type_name == "sensor_msgs/msg/JointState"
    sizes = range(len(data), max(len(data) - _MAX_SLACK, 0), -4) if is_certain else [len(data)]
    return next((each for size in sizes if (each := decode(topic, data[:size])) is not None), None)


def _read_topic(messages: list[Message], selectors: tuple[str, ...]) -> list[dict[str, float]]:
    rows, last = [], None
    for message in messages:
        decoded = _decode(message)
        rows.append({} if decoded is None else read_channels(decoded, selectors))
        last = last if decoded is None else decoded
    topic, found = messages[0].topic, {name for row in rows for name in row}
    if last is None:
        raise PreemptionError(
            f"The {counted(len(messages), 'message')} of {topic.name} cannot be read. Install "
            f"the type {topic.type_name} in the version that was recorded."
        )
    for selector in selectors:
        if not any(selects(selector, name) for name in found):
            known = list(read_channels(last, (selector.partition(":")[0],)))[:_LISTED]
            raise PreemptionError(
                f"No message has {selector!r}. The last has: {', '.join(known) or 'no numbers'}."
            )
    return rows
