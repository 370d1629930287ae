"""The preemption layer's error."""

from exec_monitor.common.model_files import ModelError


class PreemptionError(ModelError):
    """A signal, a manifest or a model is wrong. The message names the place and the cure."""
