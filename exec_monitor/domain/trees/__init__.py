"""BehaviorTree.CPP's XML files, in formats 3 and 4.

`reading` turns a file's `elements` into scripts made of `nodes`. When a task is grounded, `leaves`
finds the action of each leaf, and `semantics` builds every other node from the tables of kinds.
"""
