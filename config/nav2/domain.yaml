# An example. The poses are made up: put in your own before you let the executor run it.
values:
  kitchen: {position: {x: 4.2, y: -1.0}, orientation: {w: 1.0}}
  office: {position: {x: -2.0, y: 3.5}, orientation: {w: 1.0}}

actions:
  # Named as the logger names them, so that goals from any client count as their experience.
  navigate_to_pose:
    parameters: [place]
    goal: {pose: {header: {frame_id: map}, pose: $values.$place}}
    timeout: 600
  undock_robot:
  dock_robot: {goal: {dock_id: home_dock}}

scripts:
  patrol:
    steps: [undock_robot, navigate_to_pose(kitchen), navigate_to_pose(office), dock_robot]
