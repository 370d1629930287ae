"""A manifest: a CSV that lists attempts' files, with their outcomes."""

import math
import unicodedata
from pathlib import Path
from typing import NamedTuple

from exec_monitor.experience import ExperienceError, Outcome
from exec_monitor.experience.csv_log.columns import fold
from exec_monitor.experience.csv_log.outcomes import OutcomeColumn
from exec_monitor.experience.csv_log.text import repair
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.cells import read_cells, require_no_extra_cells
from exec_monitor.preemption.reading.options import SignalOptions

_NAMES = {
    "file": ("file", "filename", "path", "filepath", "bag"),
    "outcome": ("outcome", "result", "status", "success", "succeeded", "label"),
    "weight": ("weight",),
}


class Entry(NamedTuple):
    """`name` is as the manifest writes it."""

    name: str
    path: Path
    has_failed: bool | None
    weight: float


def read_manifest(path: Path, options: SignalOptions, *, needs_outcomes: bool) -> list[Entry]:
    """Files are found from the manifest's own folder."""
    cells = read_cells(path, lambda line, _: len(_columns(line)))
    columns = _columns(cells.header)
    for role in ("file", "outcome")[: 1 + needs_outcomes]:
        if role not in columns:
            raise PreemptionError(
                f"{path}: The manifest has no {role!r} column. It needs a header such as "
                "file,outcome and one row an attempt."
            )
    if not cells.rows:
        raise PreemptionError(f"{path}: The manifest lists no attempts.")
    require_no_extra_cells(path, cells, range(len(cells.rows)))
    rows = [
        {role: row[i].strip() if i < len(row) else "" for role, i in columns.items()}
        for row in cells.rows
    ]
    outcomes = OutcomeColumn(cells.header[columns.get("outcome", 0)], options.outcomes)
    for row in rows:
        outcomes.survey(row.get("outcome", ""))
    entries = []
    for line, row in zip(cells.lines, rows, strict=True):
        try:
            outcome = outcomes.read(row["outcome"]) if needs_outcomes else Outcome.LOST
            has_failed = outcome is Outcome.FAILED if outcome.is_decided else None
            name = repair(row["file"]) or row["file"]
            entries.append(Entry(name, _find(path.parent, name), has_failed, _weight(row)))
        except (ExperienceError, PreemptionError) as error:
            raise PreemptionError(f"{path}: Line {line}: {error}") from None
    return entries


def _columns(header: list[str]) -> dict[str, int]:
    folded = [fold(name) for name in header]
    found = {role: [n for n in names if n in folded] for role, names in _NAMES.items()}
    return {role: folded.index(names[0]) for role, names in found.items() if names}


def _find(folder: Path, name: str) -> Path:
    if not name:
        raise PreemptionError("The file's name is empty. Fill it in.")
    forms = (unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))
    for written in (name, *forms):
        try:
            if (path := folder / Path(written).expanduser()).exists():
                return path
        except (OSError, RuntimeError):
            break
    raise PreemptionError(
        f"There is no {name[:200]!r}. Files are found from the manifest's folder."
    )


def _weight(row: dict[str, str]) -> float:
    try:
        weight = float(row.get("weight", "").replace(",", ".") or 1)
    except ValueError:
        weight = math.nan
    if not 0 < weight < 1e6:
        raise PreemptionError(f"The weight {row['weight'][:40]!r} is not a positive number.")
    return weight
