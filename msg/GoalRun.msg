# One goal of a sentence, once it is reached or given up. Goal prediction learns from these.

string id
float64 time                   # Calendar seconds, at its start
string task_id
string sentence
string[] facts                 # When the goal was chosen
string goal
bool succeeded
