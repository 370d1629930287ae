"""The `dashboard` command, which opens the dashboard without rqt."""

import os
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from exec_monitor.cli.files import replacing_path
from exec_monitor.cli.options import Namespace, require_ros
from exec_monitor.cli.output import CommandError
from exec_monitor.common.extras import require_extra

VIEWS = ("now", "actions", "assess", "insertion", "events", "runs", "map")


def dashboard(
    namespace: Namespace = "",
    view: Annotated[str, typer.Option(help=f"The view to open first: {', '.join(VIEWS)}.")] = "",
    task: Annotated[str, typer.Option(help="Assess this task when the window opens.")] = "",
    tree: Annotated[
        bool, typer.Option("--tree", help="Draw the tree of each task that is assessed.")
    ] = False,
    screenshot: Annotated[
        Path | None, typer.Option(help="Save a PNG after a few seconds, and exit.")
    ] = None,
) -> None:
    """Open the dashboard in a window of its own, without rqt."""
    view = view.lower() or ("assess" if task else "now")
    if view not in VIEWS:
        raise CommandError(f"There is no view {view!r}. Choose one of: {', '.join(VIEWS)}.")
    require_ros()
    require_extra("dashboard")
    display_variables = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if screenshot:
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    elif sys.platform == "linux" and not any(map(os.environ.get, display_variables)):
        raise CommandError(
            "There is no display. Run this on a desktop near the robot, or use --screenshot."
        )
    try:
        from exec_monitor.dashboard.window import show_window
    except ImportError as error:
        raise CommandError(f"Qt does not load: {str(error).strip()[:300]}") from None
    with replacing_path(screenshot) if screenshot else nullcontext() as partial:
        if not show_window(namespace or None, view, task, partial, tree=tree):
            raise CommandError(f"{screenshot}: Cannot write the file. Check its folder.")
