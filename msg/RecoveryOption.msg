# One recovery option: something that the executor could do next.

string START="start"           # The next goal, when nothing has failed
string RETRY="retry"
string REDO="redo"             # From the step that caused the failure
string REPLAN="replan"
string NEXT_GOAL="next_goal"
string ASK="ask"

string kind
string goal                    # Empty for a task that is not a sentence
string plan                    # Steps, as `assess` takes them
int32[] entry                  # The path to the step to begin at; empty for the first
string step                    # The step that had failed
float64 assessed               # The assessor's chance that its plan runs to its end
float64 chance                 # The chance of ending the whole task in time, counting the recoveries that could follow
string reason
float64 wait                   # Seconds to stand still before the plan starts
