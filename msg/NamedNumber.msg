# One feature or measurement of an attempt.
string name
float64 value
