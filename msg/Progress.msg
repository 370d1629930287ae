# Every goal that is running on the robot.

builtin_interfaces/Time stamp
GoalProgress[] goals
GiveUpRecord[] give_up_records  # For each action on which giving up has been advised
