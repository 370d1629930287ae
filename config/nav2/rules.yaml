# Planning and following run about once a second inside each navigation, and say little of a task.
exclude: [compute_path_to_pose, compute_path_through_poses, smooth_path, follow_path, wait]
