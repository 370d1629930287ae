# What ft_classifier reads, and where each action stands.

string topic                   # The sensor; empty if none was found
ActionPreemption[] actions
