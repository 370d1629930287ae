# A change of plan, and the figures that caused it.

string id
float64 time                   # Calendar seconds
string task_id
float64 elapsed                # Seconds since the task began
string from_plan
string to_plan
string reason                  # One sentence
PlanUtility[] plans            # Empty if no plan monitor was heard
