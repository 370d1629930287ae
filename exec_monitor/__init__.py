"""Live execution monitoring for ROS 2 robots."""

from pkgutil import extend_path

# In a checkout this folder hides the installed one, which holds the generated `msg` and `srv`.
__path__ = extend_path(__path__, __name__)
