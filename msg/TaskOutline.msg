# The tree of the executor's running plan, or of its last.

string task_id
OutlineRow[] rows              # At most 300: a large tree shows only what is around its running step
