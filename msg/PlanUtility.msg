# One plan, at one moment.

string plan
string goal
bool can_run
float64 value                  # Of its goal, now
float64 seconds_left           # To its goal's deadline; NaN if there is none
float64 chance                 # Of succeeding by then
float64 utility                # The value times the chance
float64 switch_cost
string remark                  # Why the plan cannot be judged, if so
