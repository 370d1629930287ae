"""The errors that the experience package raises."""


class ExperienceError(Exception):
    """An attempt or a file is wrong. The message names the place and the fix."""


class StoreError(ExperienceError):
    """The store cannot be opened, read or written."""
