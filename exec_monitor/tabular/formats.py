"""Recognises a file's format by its content, whatever its name.

To add a format, implement `Grid` and return it from `possible_grids`.
"""

from pathlib import Path

from exec_monitor.tabular.delimited import SEPARATORS, DelimitedText
from exec_monitor.tabular.grid import TOP_LINES, FileOptions, Grid
from exec_monitor.tabular.json_lines import JsonLines, is_json
from exec_monitor.tabular.text import open_text
from exec_monitor.tabular.workbook import is_zip, read_sheets

_TOP_CHARACTERS = 2_000_000


def possible_grids(path: Path, options: FileOptions) -> list[Grid]:
    """Returns each way to split the file, the likeliest first. The best header picks one."""
    if is_zip(path):
        return [*read_sheets(path, options)]
    first_lines: list[str] = []
    budget = _TOP_CHARACTERS
    with open_text(path, options.encoding) as file:
        while len(first_lines) < TOP_LINES and (line := file.readline(budget)):
            first_lines.append(line.replace("\0", ""))
            budget -= len(line)
    if is_json(first_lines):
        return [JsonLines(path, options)]
    return [DelimitedText(path, options, each, first_lines) for each in SEPARATORS]
