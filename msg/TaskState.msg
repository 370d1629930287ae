# Where the executor's task stands.

string task_id
uint32 revision                # Goes up whenever a plan starts or fails
string[] goals                 # Empty for a plain task
float64 elapsed                # Seconds since the task began
string[] facts                 # All that hold
string goal                    # For a sentence, the goal that is being worked on
string plan                    # Empty while one is being chosen
int32 plan_index               # Among the goals' plans; -1 while one is being chosen
int32[] failed_plans
string step
string position
int32[] entry                  # The path to the step in the plan's tree, for the plan monitor
unique_identifier_msgs/UUID goal_id  # The id of the step's ROS goal, once it is sent
float64 step_elapsed
bool is_interruptible
string waiting_for             # Before the first goal: what the check of the task waits for
string step_failure            # Why the step that ended last failed; empty if it worked

# In a parallel step, `step` is that of the first branch that runs. These cover all branches.
RunningStep[] running_steps
StepRun[] ended_steps          # Those that have ended since the previous state
Bookmark[] bookmarks           # For the plan monitor
FailedStep[] failed_steps      # Oldest first

# For goals that are routes.
string place                   # The last place that the robot has reached
string leg                     # The call that takes it on from there; empty between two legs
bool needs_retreat             # The last leg failed or was given up
