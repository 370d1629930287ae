# What to expect of one running goal. No figure is ever negative or NaN.

unique_identifier_msgs/UUID goal_id
string action
float64 elapsed                # Seconds
bool is_estimated              # If not, the action has no timed success, and the figures below are 0
float64 success_probability    # Given the time that it has run
DurationEstimate time_left     # If it succeeds
bool is_overdue                # Fewer than 2% of successes would have taken as long
string feedback_field          # The field of the feedback that says most about the time left, if any is used
bool is_judged                 # Set if success_probability is from ft_classifier
bool give_up                   # A fresh attempt should succeed sooner. It is advice, and no command
string advice                  # Why, in one sentence. Empty unless give_up is set
