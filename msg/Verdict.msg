# What ft_classifier makes of a running attempt.

uint8 UNKNOWN=0
uint8 CONTINUE=1
uint8 DOOMED=2                 # A fresh attempt should succeed sooner. It is never taken back

builtin_interfaces/Time stamp  # Of the latest sample that was judged; zero before the first
string attempt_id
string action
unique_identifier_msgs/UUID goal_id
float64 elapsed                # Seconds
bool has_contact
float64 failure_probability    # NaN if unknown
uint8 verdict
bool preempt                   # Give up now. Only this is an order
bool is_on                     # False in shadow mode
string reason                  # Why it is unknown or doomed
