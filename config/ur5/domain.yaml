# An example. The poses are made up: put in your own before you let the executor run it.
# On Lyrical the controller is joint_trajectory_controller.
values:
  joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint, wrist_3_joint]
  home: [0.0, -1.57, 1.57, -1.57, -1.57, 0.0]
  tray: [0.5, -1.3, 1.6, -1.87, -1.57, 0.0]
  fixture: [-0.5, -1.3, 1.6, -1.87, -1.57, 0.0]
  # In radians. A controller with no tolerances reports success even if the arm has not moved.
  path_tolerance:
    - {name: shoulder_pan_joint, position: 0.2}
    - {name: shoulder_lift_joint, position: 0.2}
    - {name: elbow_joint, position: 0.2}
    - {name: wrist_1_joint, position: 0.2}
    - {name: wrist_2_joint, position: 0.2}
    - {name: wrist_3_joint, position: 0.2}
  goal_tolerance:
    - {name: shoulder_pan_joint, position: 0.05}
    - {name: shoulder_lift_joint, position: 0.05}
    - {name: elbow_joint, position: 0.05}
    - {name: wrist_1_joint, position: 0.05}
    - {name: wrist_2_joint, position: 0.05}
    - {name: wrist_3_joint, position: 0.05}

actions:
  # Named as the logger names them, so that goals from any client count as their experience.
  scaled_joint_trajectory_controller/follow_joint_trajectory:
    parameters: [pose]
    goal:
      trajectory:
        joint_names: $values.joints
        points: [{positions: $values.$pose, time_from_start: 5.0}]
      path_tolerance: $values.path_tolerance
      goal_tolerance: $values.goal_tolerance
      goal_time_tolerance: 2.0
    timeout: 60
  gripper_controller/gripper_cmd:  # Your gripper's driver decides this name
    parameters: [position]
    goal: {command: {position: $position, max_effort: 40}}
    interruptible: false

scripts:
  move:
    parameters: [pose]
    steps: [scaled_joint_trajectory_controller/follow_joint_trajectory(pose)]
  pick_and_place:
    steps:
      - move(tray)
      - gripper_controller/gripper_cmd(0.0)
      - move(fixture)
      - gripper_controller/gripper_cmd(0.08)
      - move(home)
