# One behaviour of the running plan's tree.

string WAITING="waiting"
string RUNNING="running"
string SUCCEEDED="succeeded"
string FAILED="failed"

uint32 depth                   # 0 for the plan. A row's parent is the last one before it that is shallower
string name
string status
string message
