"""Spatial relations from boxes and depth."""
