"""Judges a running attempt from force and torque, and decides whether giving up saves time."""

from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.makespan import Shares

__all__ = ["PreemptionError", "Shares"]
