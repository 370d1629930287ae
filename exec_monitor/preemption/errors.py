"""The preemption layer's error."""


class PreemptionError(Exception):
    """A signal, a manifest or a model is wrong. The message names the place and the cure."""
