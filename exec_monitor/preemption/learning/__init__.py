"""Trains classifiers and stopping rules. This package needs the `train` extra."""

from exec_monitor.preemption.learning.training import DEFAULT_METHODS, METHODS, Training, train

__all__ = ["DEFAULT_METHODS", "METHODS", "Training", "train"]
