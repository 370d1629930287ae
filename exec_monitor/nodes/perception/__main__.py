"""`python -m exec_monitor.nodes.perception`."""

from exec_monitor.nodes.perception.node import main

main()
