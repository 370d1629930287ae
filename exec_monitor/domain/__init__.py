"""What a robot can do: its actions, scripts and goals, and the files that declare them.

`load_domain` reads a file into a `Domain` (`scripts`). `grounding` expands a task of that domain
into a tree of steps (`task`), which the assessor solves and the executor runs.
"""

from exec_monitor.domain.domain_file import load_domain
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.scripts import Domain
from exec_monitor.domain.what_if import WhatIf

__all__ = ["Domain", "DomainError", "WhatIf", "load_domain"]
