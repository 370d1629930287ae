"""The experience layer's errors."""


class ExperienceError(Exception):
    """An attempt or a file is wrong. The message names the place and the cure."""


class StoreError(ExperienceError):
    """The store cannot be opened, read or written."""
