# An action or a wait that the executor is running.

string position                # As in StepRisk
string step
unique_identifier_msgs/UUID goal_id  # The id of its ROS goal, once that is sent
float64 elapsed                # Seconds since then, or since a wait began
float64 time_limit             # The value of `elapsed` at which a timeout ends it; 0 for none
