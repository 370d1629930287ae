"""The demos. Each runs the monitor's nodes beside a simulated robot from `exec_monitor.sim`."""
