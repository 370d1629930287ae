"""Reads raw messages from the files of a bag.

`rosbags` has a reader for MCAP and SQLite, but it refuses a whole bag when one topic's schema is
marked "unknown", which is what rosbag2 writes for service events.
"""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import zstandard
from mcap.reader import make_reader
from mcap.records import Channel, Schema

from exec_monitor.experience.bags.files import Recording, find_recordings, is_ros1_file
from exec_monitor.experience.bags.messages import Message, Topic, Wanted
from exec_monitor.experience.bags.ros1_file import read_ros1
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.protocol import action_type

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def read_messages(path: Path, wanted: Wanted) -> Iterator[Message]:
    """Yields the messages of the wanted topics, in the order in which they were recorded."""
    for recording in find_recordings(path):
        yield from read_recording(recording, wanted)


def read_recording(
    recording: Recording, wanted: Wanted, note: Callable[[str], None] = lambda _: None
) -> Iterator[Message]:
    """Yields the messages of the wanted topics from each of a recording's files in turn."""
    for file in recording.files:
        is_ros1 = is_ros1_file(file)
        try:
            for message in read_ros1(file, wanted, note) if is_ros1 else _read_file(file, wanted):
                if message.data.startswith(_ZSTD_MAGIC):
                    data = zstandard.ZstdDecompressor().decompressobj().decompress(message.data)
                    message = message._replace(data=data)
                yield message
        except (FileNotFoundError, PermissionError) as error:
            raise ExperienceError(f"{file}: Cannot read the file: {error.strerror}.") from None
        except ExperienceError as error:
            raise ExperienceError(f"{file}: {error}") from None
        except Exception as error:  # Damage surfaces as any error of any decoder.
            tool = "mcap recover" if ".mcap" in file.name else "sqlite3 FILE .recover"
            raise ExperienceError(
                f"{file}: The bag is damaged, cut off or still being recorded "
                f"({str(error) or type(error).__name__}). "
                f"Try '{'rosbag reindex' if is_ros1 else tool}' on it."
            ) from None


def _read_file(file: Path, wanted: Wanted) -> Iterator[Message]:
    if file.suffix.lower() == ".zstd":
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, file.stem)
            with file.open("rb") as source, plain.open("wb") as target:
                zstandard.ZstdDecompressor().copy_stream(source, target)
            yield from _read_file(plain, wanted)
    elif file.suffix.lower() == ".mcap":
        yield from _read_mcap(file, wanted)
    else:
        yield from _read_sqlite(file, wanted)


def _read_mcap(file: Path, wanted: Wanted) -> Iterator[Message]:
    with file.open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        summary = reader.get_summary()
        names = None
        if summary:
            listed = (
                _topic(summary.schemas.get(c.schema_id), c) for c in summary.channels.values()
            )
            names = [topic.name for topic in listed if wanted(topic)]
        topics: dict[int, Topic] = {}
        for schema, channel, message in reader.iter_messages(topics=names):
            if channel.id not in topics:
                topics[channel.id] = _topic(schema, channel)
            if not wanted(topics[channel.id]):
                continue
            sent = message.publish_time or message.log_time
            yield Message(topics[channel.id], message.log_time / 1e9, sent / 1e9, message.data)


def _topic(schema: Schema | None, channel: Channel) -> Topic:
    definition = schema.data.decode(errors="replace") if schema else ""
    type_hash = channel.metadata.get("topic_type_hash", "")
    return Topic.named(channel.topic, schema.name if schema else "", definition, type_hash)


def _read_sqlite(file: Path, wanted: Wanted) -> Iterator[Message]:
    # Immutable, so that a bag in a read-only folder opens, unless its journal holds messages.
    mode = "mode=ro" if file.with_name(f"{file.name}-wal").exists() else "immutable=1&mode=ro"
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?{mode}", uri=True)) as bag:
        definitions = {}
        if bag.execute("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchall():
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(bag.execute(query))
        columns = [row[1] for row in bag.execute("PRAGMA table_info(topics)")]
        hashes = "type_description_hash" if "type_description_hash" in columns else "''"
        topics = {}
        for key, name, kind, digest in bag.execute(f"SELECT id, name, type, {hashes} FROM topics"):
            # Lyrical files the schema of an action's topics under the action's own type.
            definition = definitions.get(kind) or definitions.get(action_type(kind), "")
            if wanted(topic := Topic.named(name, kind, definition, digest or "")):
                topics[key] = topic
        marks = ", ".join("?" * len(topics))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})"
        for key, stamp, data in bag.execute(f"{query} ORDER BY timestamp, id", list(topics)):
            yield Message(topics[key], stamp / 1e9, stamp / 1e9, data)
