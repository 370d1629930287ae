"""Reads attempts from manifests, CSV files, bags and recordings."""
