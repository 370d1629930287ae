# Sourced by the scripts: .venv must not mix with a ROS install or another environment's wheels.
if [[ -n "${ROS_DISTRO:-}" ]]; then
  unset LD_LIBRARY_PATH
fi
unset ROS_DISTRO AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH PYTHONPATH
unset RMW_IMPLEMENTATION _ROS_WHEELS_BOOTSTRAP_COMPLETE
