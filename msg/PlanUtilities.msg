# The plans of the executor's task, and which to run.

builtin_interfaces/Time stamp
string task_id
uint32 revision                # The revision of the TaskState that this answers
PlanUtility[] plans
int32 choice                   # An index into plans; -1 if none can run
string reason                  # One sentence, when the choice is not the running plan
bool advise_only               # If set, the executor does not follow the choice
int32[] entry                  # The path to the step at which to join or retry it; empty for its start
string leg                     # For a route, the call to make next
float64 wait                   # If above 0, the choice is to be made only after this many seconds
