# News about the world, from any node.

string[] facts                 # "door_open", "not holding(gear)"
string source                  # Who says so
float64 confidence 1.0         # That each is as stated. Under 0.5, it is ignored
float64 lifetime               # Seconds until they are no longer known; 0 for no limit
bool is_assumed                # They are a step's declared effects, which nobody has seen
