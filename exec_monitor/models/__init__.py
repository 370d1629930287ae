"""What experience says about the next attempt of an action."""
