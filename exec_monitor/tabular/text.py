"""Decodes text files in whatever encoding they were saved, and normalises words."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import FileOptions

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "This is a gzipped workbook or archive. Unpack it.",
    b"\xd0\xcf\x11\xe0": "This is an old or locked spreadsheet. Save it as CSV or .xlsx.",
    b"PAR1\x15": "This is a Parquet file. Save it as CSV.",
    b"SQLite format": "This is a database. Export a store first; name a bag's file *.db3.",
    b"#ROSBAG": "This is a ROS 1 bag, and not a table.",
}
_BATCH_CHARACTERS = 65_536
_UNDECODED_BYTES = re.compile("[\ud800-\udfff]+")  # JSON can also spell half a character.
_WESTERN_CHARACTERS = set(
    "àáâãäåæçèéêëíîïñóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ°€µ\xa0\u2018\u2019\u201c\u201d\u2013\u2014"
)


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[TextIO]:
    """Opens a plain or gzipped text file, and turns any failure to read it into a `TableError`.

    If neither the caller nor the file names an encoding, it is UTF-8, and other bytes are left in
    the text for `decode_western`.
    """
    try:
        with path.open("rb") as raw:
            is_gzipped = raw.read(2) == b"\x1f\x8b"
        with gzip.open(path) if is_gzipped else path.open("rb") as binary:
            encoding = _detect_encoding(binary.read(256), encoding)
            binary.seek(0)
            errors = "strict" if encoding else "surrogateescape"
            yield io.TextIOWrapper(binary, encoding or "utf-8", errors, newline="")
    except UnicodeError:
        raise TableError(
            "The file is not in the encoding that it claims.",
            "Save it as UTF-8.",
            flag="Name the right one with --encoding, or save it as UTF-8.",
        ) from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut off ({error})"
        raise TableError(f"Cannot read the file: {cause}.") from None


def read_lines(path: Path, options: FileOptions, *, after: int = 0) -> Iterator[str]:
    """Yields the lines that follow a line number, without the zeros that a crash leaves."""
    size = 0
    with open_text(path, options.encoding) as file:
        for _ in range(after):
            file.readline()
        while batch := file.readlines(_BATCH_CHARACTERS):
            size += sum(map(len, batch))
            options.check_size(size)
            yield from [line.replace("\0", "") for line in batch]


def decode_western(text: str) -> str | None:
    """Decodes bytes that were not UTF-8 as Windows-1252. None unless that gives Western words."""
    if text.isascii():
        return text
    for run in _UNDECODED_BYTES.findall(text):
        if not "\udc80" <= min(run) <= max(run) <= "\udcff":
            return None
        letters = run.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        if len(letters) > 2 or not _WESTERN_CHARACTERS.issuperset(letters):
            return None
        text = text.replace(run, letters, 1)
    return text


def normalise(text: str) -> str:
    """Returns the text in lower case, with ordinary digits, spaces and minus signs."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").casefold().strip()


def fold(text: str) -> str:
    """Returns only the letters and digits in lower case, so `Start Time` equals `start_time`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def split_camel_case(text: str) -> str:
    """Puts spaces between the words of a name such as `elapsedTime`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)


def has_digit(text: str) -> bool:
    """Tells whether the text could hold a number or a time."""
    return any(map(str.isdigit, text))


def _detect_encoding(head: bytes, chosen: str | None) -> str | None:
    for magic, message in _BINARY_FORMATS.items():
        if head.startswith(magic):
            raise TableError(message)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), chosen)
    if not encoding and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise TableError(f"{encoding!r} is not an encoding.", "Try one such as cp1252.") from None
    return encoding
