"""Runs the executor's tasks: one at a time, with plan switching or with recovery."""
