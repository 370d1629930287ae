# ft_classifier's verdict on a running attempt.

uint8 UNKNOWN=0
uint8 CONTINUE=1
uint8 DOOMED=2                 # A fresh attempt should succeed sooner. It is never taken back

builtin_interfaces/Time stamp  # The time of the latest sample that was classified; zero before the first
string attempt_id
string action
unique_identifier_msgs/UUID goal_id
float64 elapsed                # Seconds
bool has_contact
float64 failure_probability    # NaN if unknown
uint8 verdict
bool preempt                   # Cancel the attempt now. No other field is a command
bool is_on                     # False in shadow mode
string reason                  # Why it is unknown or doomed
