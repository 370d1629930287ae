# The facts that hold when a run of a task ends.

string[] facts
bool succeeded
float64 probability
