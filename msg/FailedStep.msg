# A step at which a plan of the running task failed, or a leg of a route that was given up.

int32 plan_index
int32[] entry                  # The path to it in the plan's tree
string leg                     # For a route, its call
string place                   # And where it was made from
float64 elapsed                # Seconds into the task
