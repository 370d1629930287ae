# Changes to a task. A step is named by its position, "2.1", or by its call or name.

string state                   # Facts that differ at the start: "holding(gear) and not at(caddy)"
string from_step               # Start here, with the earlier steps done
string[] done                  # Steps that have their effects, in no time
string[] remove
NamedValue[] replace           # The name is a step; the value is what to do in its place
