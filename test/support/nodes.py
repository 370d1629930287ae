"""Each node's class."""

from compatibility.surface import node_class

from exec_monitor.client import processes

NODES = {name: node_class(name) for name in processes.NODES}
