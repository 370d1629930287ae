"""The dashboard, which runs as an rqt plugin or in a window of its own.

`widget` puts it together, with one `*_view` module for each tab. It knows the robot only through
the public topics and services, which `robot_link` reads.
"""
