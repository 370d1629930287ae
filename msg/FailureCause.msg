# A step that makes a run stop, at itself or at a later step.

string step
string position
float64 probability
string reason                  # Why the run stops, in words
