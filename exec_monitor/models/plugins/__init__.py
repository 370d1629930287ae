"""Holds the models of outcomes and durations, one in each file. See docs/add-a-model.md.

A file assigns its `OutcomeModel` class to `MODEL`. The file's name is the model's name.
"""
