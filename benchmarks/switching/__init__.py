"""The benchmarks of plan switching. Each part takes a data folder and a scratch folder."""

from benchmarks.switching import policies, ticks, time_left

PARTS = {"missions": policies.compare, "time_left": time_left.coverage, "ticks": ticks.measure}
