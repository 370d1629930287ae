# Something that went wrong, or that the executor did about it.

string FAILURE="failure"
string SWITCH="switch"
string RECOVERY="recovery"

float64 time                   # Calendar seconds
string kind
string subject                 # The call that failed, or the plan that was chosen
string reason
