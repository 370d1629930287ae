/**/ft_classifier:
  ros__parameters:
    topic: force_torque_sensor_broadcaster/wrench
    actions: ""  # Name your insertion's action server here, to record it
