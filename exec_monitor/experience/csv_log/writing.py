"""Writes attempts as CSV that reads back the same."""

import csv
import json
import re
from collections.abc import Iterable
from datetime import datetime, timezone
from typing import Any, TextIO

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.csv_log.columns import EXPORT_COLUMNS

_FORMULA = re.compile(r"(?!-\d+$)[=+\-@']")


def write_csv(attempts: Iterable[Attempt], file: TextIO) -> int:
    """Writes a header and one row for each attempt. Returns the number of attempts."""
    writer = csv.DictWriter(file, EXPORT_COLUMNS)
    writer.writeheader()
    count = 0
    for attempt in attempts:
        count += 1
        writer.writerow(
            {
                "attempt_id": as_text(attempt.id),
                "robot": as_text(attempt.robot),
                "action": as_text(attempt.action),
                "arguments": _as_json(attempt.arguments),
                "start": as_date(attempt.start),
                "duration": "" if attempt.duration is None else f"{attempt.duration:.6f}",
                "outcome": attempt.outcome.value,
                "error_code": as_text(attempt.error_code),
                "error_msg": as_text(attempt.error_msg),
                "conditions": _as_json(attempt.conditions),
                "effects": _as_json(attempt.effects),
                "context": _as_json(attempt.context),
                "wall_start": "" if attempt.wall_start is None else as_date(attempt.wall_start),
                "feedback": _as_json(attempt.feedback),
                "error_name": as_text(attempt.error_name),
                "features": _as_json(attempt.features),
                "measurements": _as_json(attempt.measurements),
            }
        )
    return count


def as_text(text: str) -> str:
    """Puts an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def as_date(seconds: float) -> str:
    """Formats a time as ISO 8601 in UTC, to the microsecond."""
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="microseconds")


def _as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if value else ""
