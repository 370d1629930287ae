# A spot on the way at which trips stall or fail.

string STALL="stall"           # The robot had a path, and stood still
string FAILURE="failure"       # The robot was here when its goal failed

string kind
float64 x
float64 y
float64 radius                 # Metres: all of them were this close
uint64 attempts                # The trips that stalled or failed here
uint64 failures                # How many of those failed
float64 seconds                # The time of the stalls, or of the failed trips
string error                   # The commonest error of the failures; empty if they gave none
string near                    # The nearest place
