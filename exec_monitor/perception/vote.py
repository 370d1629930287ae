"""Combines the answers of several frames by a majority vote."""

from collections.abc import Sequence

FRAMES = 10


def vote(answers: Sequence[bool | None]) -> tuple[bool | None, float]:
    """Returns the most common answer, and the share of frames that gave it. None is "not seen".

    Frames that saw nothing lower the confidence. They win only if they are more than half, since
    detectors miss more than they invent. A tie between true and false is not seen either.
    """
    true = sum(1 for answer in answers if answer)
    false = sum(1 for answer in answers if answer is not None) - true
    if true == false or 2 * (true + false) < len(answers):
        return None, 0.0
    return true > false, max(true, false) / len(answers)
