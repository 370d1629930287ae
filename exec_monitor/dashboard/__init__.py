"""The rqt plugin. It knows the robot only through public topics and services."""
