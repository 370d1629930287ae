"""Tables as a source of attempts: CSV and other text, workbooks and JSON Lines."""

from collections.abc import Iterable
from pathlib import Path

from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.csv_log import read_csv
from exec_monitor.experience.sources import AttemptSource, Match, Note, SourceOptions


class CsvLogSource:
    """Reads a table with one attempt in each row."""

    def match(self, path: Path) -> Match:
        """Any file may hold a table, whatever its name."""
        return Match.NO if path.is_dir() else Match.FALLBACK

    def read(self, path: Path, options: SourceOptions, note: Note) -> Iterable[Attempt]:
        """Yields one attempt for each row."""
        return read_csv(path, options=options.csv, robot=options.robot, note=note)


SOURCE: AttemptSource = CsvLogSource()
