"""Recovery: relations by sight, the next goal, and whole tasks in a world that goes wrong."""

from benchmarks.recovery import goals, relations, tasks

PARTS = {
    "relations": relations.rendered,
    "relations_real": relations.real,
    "goals": goals.measure,
    "tasks": tasks.measure,
}
