# 2: This release reads version 1 of the format, and not 2. Upgrade exec_monitor.
version: 2
