"""Learns from what other executives log: behaviour trees, and PlanSys2.

- A tree's log is a series of `changes` of status. `runs` pairs them into runs of nodes, `roles`
  tells leaves from control nodes, and `leaves` makes an attempt of each leaf's run. On the way,
  `recoveries` marks the runs that answer a failure, and `polling` merges those of every tick.
- `nav2` and `plansys2` read their topics, which `topics` finds, live and in bags.
- `btcpp` reads the log files of BehaviorTree.CPP.
"""
