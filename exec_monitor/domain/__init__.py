"""Actions, scripts and tasks, and the files that declare them."""

from exec_monitor.domain.domain_file import load_domain
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.grounding import WhatIf
from exec_monitor.domain.scripts import Domain

__all__ = ["Domain", "DomainError", "WhatIf", "load_domain"]
