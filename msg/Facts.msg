# A report of facts, which any node may publish.

string[] facts                 # "door_open", "not holding(gear)"
string source                  # Who says so
float64 confidence 1.0         # The chance that each is as stated. Under 0.5, the report is ignored
float64 lifetime               # Seconds until they are no longer known; 0 for no limit
bool is_assumed                # They are a step's declared effects, which nobody has seen
