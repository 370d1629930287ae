# How the advice to give up has done on one action's latest goals, each judged from those before it.

string action
bool is_proven                 # Only then is the advice ever acted on
uint32 goals
uint32 checked                 # The goals that ran to their end against the advice
uint32 wrong                   # Those of them that succeeded
uint32 preempted               # The goals that were given up
float64 saving                 # The share of the time for each success that following it would have saved
string summary                 # The same in words
