# What a task's chance of success would gain if one action failed half as often.

string action
float64 gain
