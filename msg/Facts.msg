# News about the world, from any node.

string[] facts                 # "door_open", "not holding(gear)"
