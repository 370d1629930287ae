# Tells ft_classifier of an attempt: once as it begins, every second while it runs, and as it ends.

uint8 BEGAN=0
uint8 RUNNING=1
uint8 SUCCEEDED=2
uint8 FAILED=3
uint8 PREEMPTED=4
uint8 CANCELLED=5

string id
string action                  # Names the model and the recordings
uint8 state
float64 elapsed                # Seconds
bool may_preempt               # False for a last attempt, which has nothing to gain by it
unique_identifier_msgs/UUID goal_id  # Of the ROS goal that stands or falls with it, if any
