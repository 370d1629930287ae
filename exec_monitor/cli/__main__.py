"""Runs the command line as `python -m exec_monitor.cli`."""

from exec_monitor.cli import main

main()
