# Nav2 plans and follows about once a second inside each navigation. Those goals are logged, since
# their failures show early that a navigation is going badly. To keep the store small, list them here:
# exclude: [compute_path_to_pose, compute_path_through_poses, smooth_path, follow_path]
exclude: []
