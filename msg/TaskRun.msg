# One run of a task. It is published as it starts, and again whenever more is known.

string SUCCEEDED="succeeded"
string FAILED="failed"
string CANCELLED="cancelled"   # By its client, a shutdown, or another client of the robot
string UNFINISHED="unfinished" # It is running, or the executor was killed

string id                      # The task_id of its states, switches and recoveries
string task                    # The task, its goals or its sentence
float64 start                  # Calendar seconds
string outcome
string reason                  # Why it did not succeed
float64 duration               # Seconds; NaN while unfinished
uint32 switches
uint32 recoveries
StepRun[] steps                # The last 1,000

# Predicted before the start, for its first plan with no switch or recovery. NaN where unknown.
float64 predicted_success
float64 predicted_q05          # Seconds, given success
float64 predicted_q50
float64 predicted_q95
string prediction              # The assessment's summary, or why there is none
