# One run of an action.

string SUCCEEDED="succeeded"
string FAILED="failed"
string CANCELLED="cancelled"
string REPLACED="replaced"
string LOST="lost"

string id                      # Globally unique
string robot
string action
NamedValue[] arguments
string[] conditions            # What held at the start: "at(table)", "not holding(gear)"
string[] effects               # What was seen to hold at the end, written the same way
NamedValue[] context           # Anything else that may matter: battery, payload, place
builtin_interfaces/Time start
float64 duration -1.0          # Seconds; negative if unknown; a lower bound unless succeeded or failed
string outcome                 # One of the constants
string error_code              # The action's own code; empty if it has none
string error_msg
string error_name              # The name of the code's constant, such as NO_VALID_PATH; empty if unknown
NamedNumber[] features         # What the robot showed of the goal in its first second: goal_x, path_length
NamedNumber[] measurements     # What is known only by the end: recoveries, end_x
