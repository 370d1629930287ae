"""Implements the statistics of the default model. `learner` puts the other modules together."""
