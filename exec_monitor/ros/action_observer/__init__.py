"""Observes the goals that any client sends to a robot's action servers.

`GraphObserver` finds the actions, and `ActionObserver` subscribes to one of them. `FeatureTopics`
and `ContextTopics` subscribe to what else describes a goal, and `ExecutiveObserver` to the logs of
other executives. They all only move messages: `exec_monitor.experience` interprets those, so that a
bag gives the same attempts.
"""
