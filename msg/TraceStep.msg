# One call, of an action or a script, in a sampled run.

string step
string position
bool succeeded
float64 duration               # Seconds; NaN if unknown
string remark                  # Why it failed, or what it silently missed
