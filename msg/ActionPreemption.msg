# Where preemption stands for one action, under its present model.

string action
string method                  # Empty if there is no model
bool is_on                     # False in shadow mode
float64 expected_saving        # The share of the makespan, from training. NaN with no model
uint64 verdicts_checked        # Doomed attempts that ran to their end,
uint64 verdicts_wrong          # and those of them that succeeded
uint64 preempted
float64 seconds_saved          # The preempted, times the mean gain of the checked. NaN if none was checked
