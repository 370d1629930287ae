"""Lets a small or busy computer run some benchmarks at a share of their size."""

import os


def scaled(count: int) -> int:
    """Returns the count times `BENCH_SCALE`, which is 1 unless the environment sets it."""
    return max(round(count * float(os.environ.get("BENCH_SCALE", "1"))), 1)
