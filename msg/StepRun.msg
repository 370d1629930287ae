# One step of a task's run.

string position                # As in StepRisk, in the plan that was running
string step
float64 elapsed                # Seconds into the task, at its start
float64 duration
bool succeeded
string reason                  # Why it did not succeed
