# The attempts in which a factor had one value.

string value
uint64 attempts
float64 failure_rate
