# Seconds that a task takes, given that it succeeds. NaN where unknown.

float64 mean
float64 q05
float64 q25
float64 q50
float64 q75
float64 q95
float64[] percentiles          # The 1st to the 99th, if the request asked for them
