# What a client knows about a goal and the logger cannot see. Publish it before sending the goal.

unique_identifier_msgs/UUID goal_id
string action                  # Logs the goal under this name; empty keeps the server's name
NamedValue[] arguments
string[] conditions            # What holds at the start: "at(table)", "not holding(gear)"
NamedValue[] context           # Anything else that may matter: battery, payload, place

# To add what the goal was seen to do, set effects_follow, and publish again once it has ended.
bool effects_follow            # The logger waits up to a minute for that second message
string[] effects               # Written like the conditions
string silent_failure          # If the goal succeeded without its effects: which is missing

# To say why the client gave a goal up, set outcome_follows, and publish again without it.
bool outcome_follows           # The logger waits up to two seconds after the goal's end
string failure_code            # Makes it a failure: timed_out, condition_lost, preempted or server_lost.
                               # With rejected or no_server there was no goal, and `action` is needed
string failure                 # The same in words
