# For ros_gz_bridge. Remove the clock if something else bridges it already.
- ros_topic_name: /clock
  gz_topic_name: /clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS

# The <topic> of the force_torque sensor in your model. The world needs the ForceTorque system.
- ros_topic_name: wrench
  gz_topic_name: /force_torque
  ros_type_name: geometry_msgs/msg/WrenchStamped
  gz_type_name: gz.msgs.Wrench
  direction: GZ_TO_ROS
