# One node of a task's tree as it was written, with its figures in that task. NaN where unknown.

string position                # "2.1" is the first node inside the second
uint32 depth                   # 0 for the root. A node's parent is the last one before it that is shallower
string name                    # Its name in a tree, or else its call or its kind
string kind                    # Such as "action", "script", "retry" or "RecoveryNode"
string step                    # The call, such as "pick_up(screw)"; empty if it is not one
float64 runs                   # How many times it runs in one run of the task, on average
float64 success_probability    # When it runs to its end
float64 halted_probability     # The chance that it is halted, once it has begun
float64 median_seconds         # Of its successes
float64 slow_seconds           # 95% of its successes end within this
float64 share                  # The share of the task's failures that happen at it or inside it
string assumed                 # What was assumed about it; empty if nothing was
