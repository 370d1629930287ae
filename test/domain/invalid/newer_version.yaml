# 2: This release reads version 1 of the format. Upgrade exec_monitor.
version: 2
