"""Opens a text file in whatever encoding it was saved."""

import codecs
import gzip
import io
import re
from pathlib import Path
from typing import TextIO

from exec_monitor.experience.errors import ExperienceError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "This is a spreadsheet or an archive. Save it as CSV.",
    b"\xd0\xcf\x11\xe0": "This is a spreadsheet. Save it as CSV.",
    b"SQLite format": "This is a database. Export a store first; name a bag's file *.db3.",
    b"#ROSBAG": "This is a ROS 1 bag. Only ROS 2 bags can be read.",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN = set(
    "àáâãäåæçèéêëíîïñóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ°€µ\xa0\u2018\u2019\u201c\u201d\u2013\u2014"
)


def open_text(path: Path, encoding: str | None) -> TextIO:
    """Opens a plain or gzipped file. Bytes that are not UTF-8 are left for `repair`."""
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if is_gzipped else path.open("rb") as file:
        head = file.read(256)
    for magic, message in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise ExperienceError(message)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), encoding)
    if not encoding and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise ExperienceError(f"{encoding!r} is not an encoding. Try one such as cp1252.") from None
    return io.TextIOWrapper(
        gzip.open(path) if is_gzipped else path.open("rb"),
        encoding=encoding or "utf-8",
        errors="strict" if encoding else "surrogateescape",
        newline="",
    )


def repair(text: str) -> str | None:
    """Reads bytes that were not UTF-8 as Windows-1252. None unless that gives Western words."""
    if text.isascii():
        return text
    for run in _UNDECODED.findall(text):
        letters = run.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        if len(letters) > 2 or not _WESTERN.issuperset(letters):
            return None
        text = text.replace(run, letters, 1)
    return text
