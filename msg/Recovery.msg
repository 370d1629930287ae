# One recovery, once it is known how it went.

string id
float64 time                   # Calendar seconds, at its start
string task_id
string failure                 # What had gone wrong
string kind                    # As in RecoveryOption, like the next five
string plan
string step
float64 assessed
float64 chance
string reason
bool succeeded                 # Its plan ran to the end, or the person's help got the task past the step
float64 duration
