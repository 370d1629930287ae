# Outcome rules that apply after the user's own. The format is in docs/logging.md.
actions:
  # Nav2's navigators pass on the codes of the servers that they call, whose constants are in the
  # other actions of nav2_msgs. From Kilted on, a goal that arrives can keep a failed recovery's code.
  - type: nav2_msgs/action/Navigate*
    outcomes:
      - status: succeeded
        outcome: succeeded
    error_names: {
      # FollowPath
      100: UNKNOWN, 101: INVALID_CONTROLLER, 102: TF_ERROR, 103: INVALID_PATH, 104: PATIENCE_EXCEEDED,
      105: FAILED_TO_MAKE_PROGRESS, 106: NO_VALID_CONTROL, 107: CONTROLLER_TIMED_OUT, 108: TIMEOUT,
      # ComputePathToPose
      200: UNKNOWN, 201: INVALID_PLANNER, 202: TF_ERROR, 203: START_OUTSIDE_MAP, 204: GOAL_OUTSIDE_MAP,
      205: START_OCCUPIED, 206: GOAL_OCCUPIED, 207: TIMEOUT, 208: NO_VALID_PATH,
      # ComputePathThroughPoses
      300: UNKNOWN, 301: INVALID_PLANNER, 302: TF_ERROR, 303: START_OUTSIDE_MAP, 304: GOAL_OUTSIDE_MAP,
      305: START_OCCUPIED, 306: GOAL_OCCUPIED, 307: TIMEOUT, 308: NO_VALID_PATH, 309: NO_VIAPOINTS_GIVEN,
      # ComputeRoute and ComputeAndTrackRoute
      400: UNKNOWN, 401: TF_ERROR, 402: NO_VALID_GRAPH, 403: INDETERMINANT_NODES_ON_GRAPH, 404: TIMEOUT,
      405: NO_VALID_ROUTE, 406: OPERATION_FAILED, 407: INVALID_EDGE_SCORER_USE,
      # SmoothPath
      500: UNKNOWN, 501: INVALID_SMOOTHER, 502: TIMEOUT, 503: SMOOTHED_PATH_IN_COLLISION,
      504: FAILED_TO_SMOOTH_PATH, 505: INVALID_PATH,
      # Spin, BackUp, DriveOnHeading, AssistedTeleop and Wait
      700: UNKNOWN, 701: TIMEOUT, 702: TF_ERROR, 703: COLLISION_AHEAD,
      710: UNKNOWN, 711: TIMEOUT, 712: TF_ERROR, 713: INVALID_INPUT, 714: COLLISION_AHEAD,
      720: UNKNOWN, 721: TIMEOUT, 722: TF_ERROR, 723: COLLISION_AHEAD, 724: INVALID_INPUT,
      730: UNKNOWN, 731: TIMEOUT, 732: TF_ERROR, 740: UNKNOWN, 741: TIMEOUT,
    }

  # A robot that is not docked has nothing to do. Nav2 then aborts with the result's defaults.
  - type: [nav2_msgs/action/UndockRobot, opennav_docking_msgs/action/UndockRobot]
    outcomes:
      - status: aborted
        result: {success: true, error_code: 0}
        outcome: succeeded

  # All of Nav2. A replaced goal aborts with error code 0. Humble's results have no code.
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
