# Outcome rules that apply after the user's own. The format is in docs/logging.md.
actions:
  # Nav2. A replaced goal aborts with error code 0. Humble's results have no code.
  - type: [nav2_msgs/action/*, opennav_docking_msgs/action/*]
    preempts: true
    outcomes:
      - status: [succeeded, aborted, replaced]
        result: {error_code: {not: 0}}
        outcome: failed
      - status: succeeded
        result: {missed_waypoints: {above: 0}}
        outcome: failed

  # MoveIt 2. Code 1 is success, -7 is preempted, and 0 is not set.
  - type: moveit_msgs/action/*
    error_code: error_code.val
    error_msg: error_code.message
    outcomes:
      - status: [succeeded, aborted]
        result: {error_code.val: -7}
        outcome: cancelled
      - status: [succeeded, aborted, replaced]
        result: {error_code.val: {not: [0, 1, -7]}}
        outcome: failed
  - type: moveit_msgs/action/MoveGroupSequence
    error_code: response.error_code.val
    error_msg: response.error_code.message
    outcomes:
      - status: [succeeded, aborted]
        result: {response.error_code.val: -7}
        outcome: cancelled
      - status: [succeeded, aborted, replaced]
        result: {response.error_code.val: {not: [0, 1, -7]}}
        outcome: failed

  # Trajectory controllers. Code -1 is both an invalid goal and a replaced one.
  - type: control_msgs/action/FollowJointTrajectory
    preempts: true
    error_msg: error_string
    outcomes:
      - result: {error_code: -1, error_string: {contains: new incoming action}}
        outcome: replaced
      - status: succeeded
        result: {error_code: {not: 0}}
        outcome: failed
      - status: replaced
        result: {error_code: {below: -1}}
        outcome: failed

  # Grippers. One that closes on its object stalls, and aborts unless allow_stalling is set.
  - type: [control_msgs/action/GripperCommand, control_msgs/action/ParallelGripperCommand]
    preempts: true
    outcomes:
      - status: [aborted, replaced]
        result: {stalled: true}
        outcome: succeeded

  # Any action whose result follows Nav2's convention.
  - error_code: error_code
    error_msg: error_msg
