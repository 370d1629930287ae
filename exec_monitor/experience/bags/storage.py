"""Reads raw messages from the MCAP and SQLite files of a bag.

`rosbags` has a reader for both, but it refuses a whole bag when one topic's schema is marked
"unknown", which is what rosbag2 writes for service events.
"""

import re
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import zstandard
from mcap.reader import make_reader
from mcap.records import Channel, Schema

from exec_monitor.experience.errors import ExperienceError

_BAG_FILE = re.compile(r".*\.(mcap|db3)(\.zstd)?", re.IGNORECASE)
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    """A recorded topic. `definition` is empty where the bag lacks the schema."""

    name: str
    type_name: str
    definition: str


class Message(NamedTuple):
    """One serialised message. `sent` equals `received` where the bag does not keep it."""

    topic: Topic
    received: float
    sent: float
    data: bytes


def is_bag(path: Path) -> bool:
    """Tells whether to read this path as a bag: a folder, its metadata, or one of its files."""
    return path.is_dir() or path.name == "metadata.yaml" or bool(_BAG_FILE.fullmatch(path.name))


def read_messages(path: Path, wanted: Callable[[Topic], bool]) -> Iterator[Message]:
    """Yields the messages of the wanted topics, in the order in which they were recorded."""
    for file in _files(path):
        try:
            for message in _read_file(file, wanted):
                if message.data.startswith(_ZSTD_MAGIC):
                    data = zstandard.ZstdDecompressor().decompressobj().decompress(message.data)
                    message = message._replace(data=data)
                yield message
        except (FileNotFoundError, PermissionError) as error:
            raise ExperienceError(f"{file}: Cannot read the file: {error.strerror}.") from None
        except Exception as error:  # Damage surfaces as any error of any decoder.
            tool = "'mcap recover'" if ".mcap" in file.name else "'sqlite3 FILE .recover'"
            raise ExperienceError(
                f"{file}: The bag is damaged, cut off or still being recorded "
                f"({str(error) or type(error).__name__}). Try {tool} on it."
            ) from None


def storage_files(folder: Path) -> list[Path]:
    """Returns the MCAP and SQLite files in a folder, in the order of their numbers."""
    files = [file for file in folder.glob("*") if _BAG_FILE.fullmatch(file.name)]
    return sorted(files, key=lambda file: [int(n) for n in re.findall(r"\d+", file.name)])


def _files(path: Path) -> list[Path]:
    if not path.is_dir() and path.name != "metadata.yaml":
        return [path]
    folder = path if path.is_dir() else path.parent
    if files := storage_files(folder):
        return files
    raise ExperienceError(
        f"{folder}: There is no .mcap or .db3 file in this folder. "
        "Name the folder of one bag, or CSV files."
    )


def _read_file(file: Path, wanted: Callable[[Topic], bool]) -> Iterator[Message]:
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


def _read_mcap(file: Path, wanted: Callable[[Topic], bool]) -> Iterator[Message]:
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
    return Topic(channel.topic, schema.name if schema else "", definition)


def _read_sqlite(file: Path, wanted: Callable[[Topic], bool]) -> Iterator[Message]:
    # Immutable, so that a bag in a read-only folder opens, unless its journal holds messages.
    mode = "mode=ro" if file.with_name(f"{file.name}-wal").exists() else "immutable=1&mode=ro"
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?{mode}", uri=True)) as bag:
        definitions = {}
        if bag.execute("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchall():
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(bag.execute(query))
        listed = {
            key: Topic(name, type_name, definitions.get(type_name, ""))
            for key, name, type_name in bag.execute("SELECT id, name, type FROM topics")
        }
        topics = {key: topic for key, topic in listed.items() if wanted(topic)}
        marks = ", ".join("?" * len(topics))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})"
        for key, stamp, data in bag.execute(f"{query} ORDER BY timestamp, id", list(topics)):
            yield Message(topics[key], stamp / 1e9, stamp / 1e9, data)
