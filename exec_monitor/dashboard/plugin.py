"""The dashboard as an rqt plugin, which `resource/plugin.xml` declares."""

from typing import Any

from rqt_gui_py.plugin import Plugin

from exec_monitor.dashboard.widget import Dashboard


class DashboardPlugin(Plugin):  # type: ignore[misc]
    """Shows the dashboard in rqt, and saves its settings with the perspective."""

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.setObjectName("ExecMonitor")
        self._widget = Dashboard()
        if (number := context.serial_number()) > 1:
            self._widget.setWindowTitle(f"{self._widget.windowTitle()} ({number})")
        context.add_widget(self._widget)

    def shutdown_plugin(self) -> None:
        self._widget.shutdown()

    def save_settings(self, _plugin_settings: Any, instance_settings: Any) -> None:
        instance_settings.set_value("dashboard", self._widget.settings())

    def restore_settings(self, _plugin_settings: Any, instance_settings: Any) -> None:
        if instance_settings.contains("dashboard"):
            self._widget.restore(instance_settings.value("dashboard"))
