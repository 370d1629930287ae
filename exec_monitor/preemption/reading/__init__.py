"""Reads the signals of attempts from manifests, CSV files, bags and recordings."""
