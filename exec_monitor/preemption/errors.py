"""Defines the error that the preemption package raises."""

from exec_monitor.common.model_files import ModelError


class PreemptionError(ModelError):
    """A signal, a manifest or a model cannot be used. The message says where and how to fix it."""
