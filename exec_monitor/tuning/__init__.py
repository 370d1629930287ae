"""Recommends a task's timeouts, attempts and order of fallbacks, as a change to the user's file.

Start at `tuner`. `draft` ties the task's steps to their text, which `yaml_steps` and `tree_steps`
can rewrite. `candidates` lists the values that the `evidence` supports, and `search` keeps those
whose `scoring` is better across the posterior.
"""
