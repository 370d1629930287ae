# The record of the trips from one place to another.

string origin
string destination
uint64 attempts                # With any outcome
uint64 successes
uint64 failures
float64 median_seconds         # Of the successes. NaN if there is none
float64 path_length            # Metres: the median of the planned paths. NaN if none was seen
