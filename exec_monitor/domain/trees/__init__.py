"""BehaviorTree.CPP's XML files, in formats 3 and 4.

`reading` turns a file's `elements` into scripts made of `nodes`. When a task is grounded, `leaves`
finds the action of each leaf, and `semantics` says what every other node does.
"""
