# Every fact that world_state holds.

builtin_interfaces/Time stamp
Fact[] facts
