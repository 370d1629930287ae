"""Attempts from and to CSV files."""

from exec_monitor.experience.csv_log.options import CsvOptions
from exec_monitor.experience.csv_log.reading import read_csv
from exec_monitor.experience.csv_log.writing import write_csv

__all__ = ["CsvOptions", "read_csv", "write_csv"]
