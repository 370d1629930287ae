# Tells ft_classifier of an attempt: as it begins, every second while it runs, and as it ends.

uint8 RUNNING=0
uint8 SUCCEEDED=1
uint8 FAILED=2
uint8 PREEMPTED=3
uint8 CANCELLED=4

string id
string action                  # Names the model and the recordings
uint8 state
float64 elapsed                # Seconds since it began, on the ROS clock
float64 wall_elapsed           # The same on the wall clock, for a classifier that missed the start
bool may_preempt               # False for a last attempt, which has nothing to gain by it
unique_identifier_msgs/UUID goal_id  # The ROS goal that the attempt is running, if any
