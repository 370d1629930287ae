# How far one node of a running plan has come.

string SUCCEEDED=succeeded
string FAILED=failed

int32[] path                   # The indexes that lead to it in the plan's tree
int32 child                    # The index of the node inside it whose turn it is; -1 for none
int32 runs                     # The rounds that a repeat has completed
float64 seconds                # Spent in an action, a wait or a timeout
string outcome                 # Only a branch of a parallel step is listed once it has ended
