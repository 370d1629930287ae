"""Does switching plans meet more deadlines? A part takes a data and a scratch folder."""

from benchmarks.switching import policies, ticks, time_left

PARTS = {"missions": policies.compare, "time_left": time_left.coverage, "ticks": ticks.measure}
