"""Optional libraries."""

import importlib.util

from exec_monitor.assessment.errors import MissingExtraError

_MODULES = {"explain": "pgmpy", "plots": "matplotlib"}


def require_extra(extra: str) -> None:
    """Raises unless the extra's library is installed."""
    if not importlib.util.find_spec(module := _MODULES[extra]):
        raise MissingExtraError(
            f"This needs {module}. Install this package's '{extra}' extra, or: pip install {module}"
        )
