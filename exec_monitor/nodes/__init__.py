"""The ROS 2 nodes, one module each. They convert messages, call the core, and publish."""
