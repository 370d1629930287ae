# The chance that a run of a task stops at one step.

string step                    # The call, such as "pick_up(screw)"
string position                # "2.1" is the first step inside the second
string[] within                # The script calls around it, outermost first
float64 probability
float64 share                  # Its share of the task's whole chance of failure
uint64 attempts                # Successes and failures logged for the step's action
FailureCause[] causes          # Likeliest first
