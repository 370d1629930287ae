# An example. The poses are made up: put in your own before you let the executor run it.
values:
  arm_joints: [shoulder_pan_joint, shoulder_lift_joint, upperarm_roll_joint, elbow_flex_joint,
               forearm_roll_joint, wrist_flex_joint, wrist_roll_joint]
  tucked: [1.32, 1.40, -0.2, 1.72, 0.0, 1.66, 0.0]
  over_table: [0.0, -0.6, 0.0, 0.6, 0.0, 1.57, 0.0]
  # In radians. A controller with no tolerances reports success even if the arm has not moved.
  path_tolerance:
    - {name: shoulder_pan_joint, position: 0.2}
    - {name: shoulder_lift_joint, position: 0.2}
    - {name: upperarm_roll_joint, position: 0.2}
    - {name: elbow_flex_joint, position: 0.2}
    - {name: forearm_roll_joint, position: 0.2}
    - {name: wrist_flex_joint, position: 0.2}
    - {name: wrist_roll_joint, position: 0.2}
  goal_tolerance:
    - {name: shoulder_pan_joint, position: 0.05}
    - {name: shoulder_lift_joint, position: 0.05}
    - {name: upperarm_roll_joint, position: 0.05}
    - {name: elbow_flex_joint, position: 0.05}
    - {name: forearm_roll_joint, position: 0.05}
    - {name: wrist_flex_joint, position: 0.05}
    - {name: wrist_roll_joint, position: 0.05}

actions:
  # Named as the logger names them, so that goals from any client count as their experience.
  torso_controller/follow_joint_trajectory:
    parameters: [height]
    goal:
      trajectory:
        joint_names: [torso_lift_joint]
        points: [{positions: [$height], time_from_start: 5.0}]
      path_tolerance: [{name: torso_lift_joint, position: 0.1}]
      goal_tolerance: [{name: torso_lift_joint, position: 0.02}]
      goal_time_tolerance: 2.0
  arm_controller/follow_joint_trajectory:
    parameters: [pose]
    goal:
      trajectory:
        joint_names: $values.arm_joints
        points: [{positions: $values.$pose, time_from_start: 5.0}]
      path_tolerance: $values.path_tolerance
      goal_tolerance: $values.goal_tolerance
      goal_time_tolerance: 2.0
  head_controller/point_head:
    goal:
      target: {header: {frame_id: base_link}, point: {x: 1.0, z: 0.8}}
      min_duration: 1.0
  gripper_controller/gripper_action:
    parameters: [position]
    goal: {command: {position: $position, max_effort: 60}}
    interruptible: false

scripts:
  pick_from_table:
    steps:
      - torso_controller/follow_joint_trajectory(0.35)
      - head_controller/point_head
      - arm_controller/follow_joint_trajectory(over_table)
      - gripper_controller/gripper_action(0.0)
      - arm_controller/follow_joint_trajectory(tucked)
