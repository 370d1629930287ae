"""Recovery runs a task to its end in spite of failures. It follows Mauro et al. (2018).

Start with `ExecutionMonitor.run` in `execution_monitor`, which is the paper's Algorithm 1.
`Candidates.next_goal` in `candidates` is its Algorithm 2, and `look_ahead` values the options.

In this package a *goal* is the paper's: a fact to make true, such as `hold(hand, brush)`. It is
never the goal of a ROS action.
"""
