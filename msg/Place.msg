# A position that the robot is sent to or often starts from, and how its trips there have gone.

string name
float64 x                      # Metres, in the frame of the robot's goals
float64 y
uint64 attempts                # Trips to it, with any outcome
uint64 successes
uint64 failures
uint64 departures              # Trips from it
float64 median_seconds         # Of the successes. NaN if there is none
float64 seconds_lost           # Time spent in the failures
string error                   # The commonest error of the failures; empty if they gave none
