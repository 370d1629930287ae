"""PDDL domains and problems. Reading them needs the `plan` extra."""

from exec_monitor.domain.pddl.model import Pddl, UnsupportedError

__all__ = ["Pddl", "UnsupportedError"]
