# The executor waits for a person. A message with an empty id says that it no longer does.

string id
string task_id
string step
string question
float64 seconds                # How long it will wait
