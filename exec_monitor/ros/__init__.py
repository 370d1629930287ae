"""ROS plumbing that the nodes, the behaviours and the clients share."""
