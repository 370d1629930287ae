"""Finds the files of the top-level `resource/` folder, which builds install inside the package."""

from pathlib import Path

import exec_monitor


def resource_path(name: str) -> Path:
    """The path of a resource. In a checkout, it is the checkout's own file."""
    package = Path(exec_monitor.__file__).resolve().parent
    installed = package / "resource"
    return (installed if installed.is_dir() else package.parent / "resource") / name
