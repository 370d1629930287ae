"""Short ways to make attempts and goals."""

from itertools import count
from pathlib import Path

from exec_monitor.experience import Attempt, Outcome

ROOT = Path(__file__).parents[2]
LETTERS = {outcome.value[0]: outcome for outcome in Outcome}
_starts = count(1_700_000_000, 100)


def attempts(action, letters, duration=10.0, **fields):
    """One attempt for each first letter of an outcome, each later than any made before."""
    return [
        Attempt(action=action, outcome=LETTERS[c], start=next(_starts), duration=duration, **fields)
        for c in letters
    ]


def goal_id(number):
    return number.to_bytes(16, "big")
