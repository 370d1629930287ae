"""`exec-monitor --version`."""

from pathlib import Path
from typing import Annotated

import typer


def installed_version() -> str:
    """From `package.xml` in a checkout or a colcon install, and otherwise from pip's record."""
    from importlib import metadata
    from xml.etree import ElementTree

    folders = Path(__file__).parents
    shared = (folder / "share/exec_monitor/package.xml" for folder in folders[:6])
    for path in (folders[2] / "package.xml", *shared):
        if (
            path.is_file()
            and (package := ElementTree.parse(path)).findtext("name") == "exec_monitor"
        ):
            return package.findtext("version", "")
    return metadata.version("exec_monitor")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"exec-monitor {installed_version()}")
        raise typer.Exit


def options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """The options that come before any command."""
