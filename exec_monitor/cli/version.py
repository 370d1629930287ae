"""The `--version` option, which prints the installed version."""

from pathlib import Path
from typing import Annotated

import typer


def installed_version() -> str:
    """Returns the version, from `package.xml` in a checkout or colcon install, or else from pip."""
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


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"exec-monitor {installed_version()}")
        raise typer.Exit


def global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Declares the options that come before any command."""
