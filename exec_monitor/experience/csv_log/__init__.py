"""Reads and writes CSV logs, which have one attempt in each row."""

from exec_monitor.experience.csv_log.columns import CsvOptions
from exec_monitor.experience.csv_log.reading import read_csv
from exec_monitor.experience.csv_log.writing import write_csv

__all__ = ["CsvOptions", "read_csv", "write_csv"]
