"""Reads logs that have one attempt in each row of a table, and writes them as CSV.

`header` and `columns` find what each column means, `reading` makes the attempts, and `guessing`
finds the options for a log that was refused.
"""

from exec_monitor.experience.csv_log.columns import CsvOptions
from exec_monitor.experience.csv_log.reading import read_csv
from exec_monitor.experience.csv_log.writing import write_csv

__all__ = ["CsvOptions", "read_csv", "write_csv"]
