"""The benchmarks of plan switching. Each part takes a data folder and a scratch folder."""

from benchmarks.switching import comparison, ticks, time_left

PARTS = {
    "missions": comparison.compare,
    "retries": comparison.with_retries,
    "two_goals": comparison.with_two_goals,
    "time_left": time_left.coverage,
    "ticks": ticks.measure,
}
