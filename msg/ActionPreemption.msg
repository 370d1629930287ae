# The state of preemption for one action, with its current model.

string action
string method                  # Empty if there is no model
bool is_on                     # False in shadow mode
float64 expected_saving        # The share of the makespan, from training. NaN with no model
uint64 verdicts_checked        # Attempts that were classified as doomed but ran to their end
uint64 verdicts_wrong          # How many of those succeeded
uint64 preempted
float64 seconds_saved          # Preempted attempts times the mean saving of the checked ones. NaN if none was checked
