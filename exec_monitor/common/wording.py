"""Formats figures for messages to users."""


def percent(chance: float) -> str:
    """A chance as a percentage. It never rounds to 0% or 100%."""
    if 0 < chance < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= chance < 1 else f"{chance:.0%}"


def span(seconds: float) -> str:
    """A duration in the unit that suits it."""
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 180:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    """A count with its noun: `1 attempt`, `2,000 attempts`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
