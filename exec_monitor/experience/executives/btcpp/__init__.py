"""Reads the files that BehaviorTree.CPP's own loggers write. Each holds its tree.

`btlog`, `database` and `fbl` each read one format into a `session`, which makes the attempts.
"""
