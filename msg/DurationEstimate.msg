# Seconds that a task takes, given that it succeeds. NaN where unknown.

float64 mean
float64 q05
float64 q25
float64 q50
float64 q75
float64 q95
