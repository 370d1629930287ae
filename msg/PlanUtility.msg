# The utility of one plan, at one moment.

string plan
string goal
bool can_run
float64 value                  # The current value of the plan's goal
float64 seconds_left           # To its goal's deadline; NaN if there is none
float64 chance                 # The chance of succeeding by then
float64 utility                # The value times the chance
float64 expected_value         # The utility, with credit for the best choices that could follow
float64 switch_cost
string remark                  # Why the plan has no utility, if so
