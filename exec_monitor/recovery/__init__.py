"""What is true, what to do next, and the way on after a failure."""
