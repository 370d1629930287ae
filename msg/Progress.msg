# Every goal that is running on the robot.

builtin_interfaces/Time stamp
GoalProgress[] goals
