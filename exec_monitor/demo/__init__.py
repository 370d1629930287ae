"""Demonstrations on simulated robots."""
