"""The dashboard in a window of its own."""

import signal
import time
from pathlib import Path

from python_qt_binding.QtCore import QTimer
from python_qt_binding.QtGui import QIcon
from python_qt_binding.QtWidgets import QApplication

from exec_monitor.common.resources import resource_path
from exec_monitor.dashboard.widget import TICK_MS, Dashboard

SIZE = 1280, 760
_LEAST_SECONDS, _MOST_SECONDS = 4.0, 30.0


def show_window(
    namespace: str | None, view: str, task: str, screenshot: Path | None, *, tree: bool = False
) -> bool:
    """Shows the window until it is closed.

    With `screenshot`, it saves a picture once it has its answers, and returns whether that worked.
    """
    application = QApplication(["exec-monitor"])
    application.setWindowIcon(QIcon(str(resource_path("icon.png"))))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: application.quit())
    dashboard = Dashboard(namespace)
    dashboard.tabs.setCurrentIndex([each.TITLE.lower() for each in dashboard.views].index(view))
    dashboard.assess.task.setText(task)
    dashboard.assess.wants_tree.setChecked(tree)
    dashboard.resize(*SIZE)
    dashboard.show()
    began, unasked = time.monotonic(), [task] * bool(task)

    def follow() -> None:
        waited, link = time.monotonic() - began, dashboard.link
        is_asking = link.assess.is_waiting or link.explain.is_waiting
        summaries = link.overview, link.places
        is_waiting = is_asking or any(each.is_waiting and not each.reply for each in summaries)
        if unasked and "assessor" in dashboard.nodes:
            unasked.clear()
            dashboard.assess.ask()
            dashboard.tick()
        elif screenshot and waited > (_MOST_SECONDS if is_waiting else _LEAST_SECONDS):
            application.quit()

    timer = QTimer()
    timer.timeout.connect(follow)
    timer.start(TICK_MS)
    application.exec()
    try:
        return not screenshot or bool(dashboard.grab().save(str(screenshot), "PNG"))
    finally:
        dashboard.shutdown()
