"""What can be wrong with a camera's data or a detector."""


class PerceptionError(Exception):
    """An image, a calibration or a detector cannot be used. The message says why."""
