"""Clients of the running nodes, for the command line, the dashboard and the demos."""
