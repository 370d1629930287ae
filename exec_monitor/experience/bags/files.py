"""Finds the files that make up a recording."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import yaml

from exec_monitor.experience.bags.ros1_file import MAGIC, recorded_span
from exec_monitor.experience.errors import ExperienceError

_METADATA = "metadata.yaml"
_ROS2_FILE = re.compile(r".*\.(mcap|db3)(\.zstd)?", re.IGNORECASE)
_ROS1_FILE = re.compile(r".*\.bag(\.active)?", re.IGNORECASE)
# `rosbag record --split` numbers its parts. Unless it is given -O, each also has its own date.
_ROS1_PART = re.compile(r"(.*?)(\d{4}(?:-\d\d){5})?_(\d+)\.bag(?:\.active)?", re.IGNORECASE)
# `rosbag reindex` and `rosbag compress` keep the file that they replace.
_ROS1_BACKUP = re.compile(r"\.orig(?=\.bag$|\.active$)")
# The recorder's threads may write a message a little after a later one.
_OVERLAP = 1.0


class Recording(NamedTuple):
    """The files of one run of a recorder, in order. `name` is the path to speak of."""

    name: Path
    files: tuple[Path, ...]


def is_bag(path: Path) -> bool:
    """Tells whether to read this path as a bag: a folder, its metadata, or one of its files."""
    is_folder = path.is_dir() or path.name == _METADATA
    return is_folder or bool(_ROS2_FILE.fullmatch(path.name)) or is_ros1_file(path)


def is_ros1_file(path: Path) -> bool:
    """Tells a ROS 1 bag by its name, or else by its first bytes."""
    if not path.is_file():  # Looking into a pipe would take those bytes out of it.
        return bool(_ROS1_FILE.fullmatch(path.name)) and not path.exists()
    with suppress(OSError), path.open("rb") as stream:
        if stream.read(len(MAGIC)) == MAGIC:
            return True
    return bool(_ROS1_FILE.fullmatch(path.name))


def has_bag_files(folder: Path) -> bool:
    """Tells whether a folder directly holds a file of a bag."""
    return bool(_files_in(folder, _ROS2_FILE) or _files_in(folder, _ROS1_FILE))


def find_recordings(
    path: Path, others: Sequence[Path] = (), note: Callable[[str], None] = lambda _: None
) -> list[Recording]:
    """Returns the recordings that begin at a path.

    `others` are the paths that were named with it. A split ROS 1 recording has no folder of its
    own, so its parts are sought among those. It begins at the first, and the rest give nothing.
    """
    if not path.is_dir() and path.name != _METADATA:
        if path not in others or not _ROS1_PART.fullmatch(path.name):
            return [Recording(path, (path,))]
        whole = next(each for each in _joined(tuple(others)) if path in each.files)
        if whole.name == path:
            return [whole]
        note(f"It continues {whole.name.name}, and was read with that.")
        return []
    folder = path if path.is_dir() else path.parent
    ros1 = _files_in(folder, _ROS1_FILE)
    replaced = {file for file in ros1 if _is_backup(file)}
    recordings = _ros1_recordings(file for file in ros1 if file not in replaced)
    if files := _listed_files(folder, note):
        recordings.insert(0, Recording(path, tuple(files)))
    if not recordings:
        raise ExperienceError(
            f"{folder}: There is no .mcap or .db3 file in this folder, and no .bag file. "
            "Name the folder of one bag, or CSV files."
        )
    return recordings


def _files_in(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    """Returns files in the order of their numbers. macOS leaves a `._` file beside each copy."""
    files = [file for file in folder.glob("*") if pattern.fullmatch(file.name)]
    files = [file for file in files if file.is_file() and not file.name.startswith("._")]
    return sorted(files, key=lambda f: ([int(n) for n in re.findall(r"\d+", f.name)], f.name))


def _listed_files(folder: Path, note: Callable[[str], None]) -> list[Path]:
    """Returns the files of a ROS 2 bag: those that its metadata lists, or else each part once."""
    present = {file.name: file for file in _files_in(folder, _ROS2_FILE)}
    # Playing a compressed bag leaves an unpacked copy, which may be incomplete.
    parts = {name.removesuffix(".zstd"): file for name, file in present.items()}
    found = {
        name: present.get(name) or parts.get(name.removesuffix(".zstd"))
        for name in _names_in_metadata(folder)
    }
    files = list(dict.fromkeys(filter(None, found.values())))
    if not files:  # The recorder was killed before it wrote the list, or the files were renamed.
        if parts and (folder / _METADATA).exists():
            note(f"{_METADATA} is damaged, or lists none of the folder's files. All were read.")
        return list(parts.values())
    if missing := [name for name, file in found.items() if not file]:
        note(f"{_METADATA} lists files that are missing: {', '.join(map(repr, missing))}.")
    read = {file.name.removesuffix(".zstd") for file in files}
    if unlisted := [file.name for name, file in parts.items() if name not in read]:
        note(f"Not read, because {_METADATA} does not list them: {', '.join(unlisted)}.")
    return files


def _names_in_metadata(folder: Path) -> list[str]:
    try:
        metadata = yaml.safe_load((folder / _METADATA).read_bytes())
        # Before Foxy, each path began with the bag's folder.
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [re.split(r"[/\\]", path)[-1] for path in paths]
    except (OSError, yaml.YAMLError, RecursionError, LookupError, TypeError, ValueError):
        return []


def _is_backup(file: Path) -> bool:
    name = _ROS1_BACKUP.sub("", file.name)
    return name != file.name and file.with_name(name).exists()


@lru_cache(maxsize=1)  # Each part asks in its turn.
def _joined(paths: tuple[Path, ...]) -> list[Recording]:
    return _ros1_recordings(dict.fromkeys(paths))


def _ros1_recordings(files: Iterable[Path]) -> list[Recording]:
    """Joins the files whose numbers and times follow each other."""
    series: dict[object, list[tuple[str, int, Path]]] = defaultdict(list)
    for file in files:
        part = _ROS1_PART.fullmatch(file.name)
        key = (file.parent, part[1]) if part else file
        series[key].append((part[2] or "", int(part[3]), file) if part else ("", 0, file))
    runs: list[list[Path]] = []
    for parts in series.values():
        previous: tuple[int, float] | None = None
        for _, number, file in sorted(parts):
            span = recorded_span(file) if len(parts) > 1 else None
            if previous and span and number == previous[0] + 1 and span[0] > previous[1] - _OVERLAP:
                runs[-1].append(file)
            else:
                runs.append([file])
            previous = (number, span[1]) if span else None
    return [Recording(run[0], tuple(run)) for run in runs]
