"""The benchmarks of recovery: visual relations, goal prediction, and whole tasks."""

from benchmarks.recovery import goals, relations, tasks

PARTS = {
    "relations": relations.rendered,
    "relations_real": relations.real,
    "goals": goals.measure,
    "tasks": tasks.with_deadlines,
    "tasks_unlimited": tasks.unlimited,
}
