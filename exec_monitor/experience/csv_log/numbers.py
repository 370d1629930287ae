"""Re-exports the units of time for `cli/preempt.py`."""

from exec_monitor.tabular.numbers import SECONDS_IN as SECONDS_IN
