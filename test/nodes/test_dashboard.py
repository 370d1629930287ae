"""The dashboard's real widget, against live nodes."""

import json
import os
import signal
import subprocess
import sys
from html import escape

import pytest
from support import floor
from support.commands import output, refusal
from support.executor import Executor
from support.flights import countdowns
from support.graph import Skill
from support.nested_goals import Site
from support.records import attempts
from support.sensor import Sensor

from exec_monitor.action import ExecuteTask
from exec_monitor.experience import Store

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from python_qt_binding.QtCore import QEvent, QPoint, Qt
from python_qt_binding.QtGui import QColor, QHelpEvent, QPalette
from python_qt_binding.QtTest import QTest
from python_qt_binding.QtWidgets import QApplication, QLabel, QToolTip

from exec_monitor.dashboard import assess_view, run_panel
from exec_monitor.dashboard.widget import Dashboard

MARKUP = "<b>dock</b> & <img src=x>"
DOMAIN = """
actions:
  walk: {server: skill, goal: {arguments: [walk]}}
  run: {server: skill, goal: {arguments: [run]}}
  place: {server: skill, goal: {arguments: [place]}, pre: holding}
goals:
  arrive: {value: 10, plans: [walk; walk, run]}
"""


@pytest.fixture(scope="session")
def application():
    return QApplication.instance() or QApplication([])


class Screen:
    def __init__(self, graph, application):
        self.graph, self._application = graph, application
        self.dashboard = Dashboard(graph.namespace)
        self.dashboard.resize(1_000, 600)
        self.dashboard.show()

    def text(self):
        labels = self.dashboard.findChildren(QLabel)
        return "\n".join(label.text() for label in labels if label.isVisible())

    def until(self, condition):
        def holds():
            self._application.processEvents()
            assert "Internal error" not in self.dashboard.status.text()
            return condition in self.text() if isinstance(condition, str) else condition()

        try:
            return self.graph.until(holds)
        except AssertionError as error:
            raise AssertionError(f"{error}\nThe screen shows:\n{self.text()}") from None

    def open(self, view):
        self.dashboard.tabs.setCurrentWidget(view)
        return view

    def assess(self, task, facts=""):
        """Returns the view once it offers to run the task."""
        view = self.open(self.dashboard.assess)
        view.task.setText(task)
        view.facts.setText(facts)
        QTest.keyClick(view.task, Qt.Key.Key_Return)
        self.dashboard.tick()
        self.until(view.run_panel.run.isEnabled)
        return view

    def run(self, task):
        panel = self.assess(task).run_panel
        panel.run.click()
        panel.confirm.click()


@pytest.fixture
def screen(graph, application):
    screen = Screen(graph, application)
    yield screen
    screen.dashboard.shutdown()
    screen.dashboard.deleteLater()


def test_with_nothing_running_each_view_says_what_to_do(screen):
    screen.until("No monitor was found in this namespace")
    needed = "plan_monitor", "assessor", "assessor", "ft_classifier", *["assessor"] * 3
    for view, node in zip(screen.dashboard.views, needed, strict=True):
        screen.open(view)
        screen.until(f"The {node} node is not running. Start it with")


def test_now_shows_what_giving_up_would_have_saved(graph, screen, store):
    store.add(countdowns("drive", 30))
    Skill(graph, "drive")
    graph.start("plan_monitor")
    screen.until("drive: Over the last 30 goals, giving up as advised would have saved")


def test_inner_actions_stay_under_their_outer_action_in_any_order(graph, screen, store):
    store.add(Site().drives(10).attempts + attempts("lift", "s" * 30))
    graph.start("assessor")
    table = screen.open(screen.dashboard.actions_view).table
    names = [row[0] for row in screen.until(table.texts)]
    assert names == ["lift", "drive", "plan", "follow", "turn"]
    table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
    shown = [table.model().index(row, 0).data().strip() for row in range(5)]
    assert shown == ["drive", "└ follow", "└ plan", "└ turn", "lift"]


def test_actions_are_sorted_and_assessed_and_names_stay_text(graph, screen, store):
    store.add(attempts(MARKUP, "s" * 40, 5.0) + attempts(MARKUP, "s" * 20, 15.0))
    store.add(attempts("undock", "sssf", 100.0, error_msg="<i>stuck</i>"))
    graph.start("assessor")
    view = screen.open(screen.dashboard.actions_view)
    first, second = screen.until(view.table.texts)
    assert (first[0], first[1], first[2]) == (MARKUP, "60", "100% (96% to 100%)")
    assert "its last 20 successes took 3 times as long" in first[6]
    assert second[:3] == ["undock", "4", "75% (36% to 94%)"]
    screen.until(f"latest successes of {MARKUP}")
    view.table.sortByColumn(3, Qt.SortOrder.DescendingOrder)
    assert [row[3] for row in view.table.texts()] == ["100 s", "5 s"]
    view.table.selectRow(0)
    screen.until("latest successes of undock")

    events = screen.open(screen.dashboard.events)
    assert screen.until(events.table.texts)[0][1:] == ["✗ Failure", "undock", "<i>stuck</i>"]

    view = screen.open(screen.dashboard.assess)
    QTest.keyClicks(view.task, "undok\r")
    screen.until("Did you mean 'undock'")
    view.task.setText("undock; undock")
    view.deadline.setValue(300)
    view.assess_button.click()
    screen.until("of success within 300 s")
    assert {row[1] for row in view.steps.texts()} == {"undock"}
    screen.until(lambda: "looking" not in view.why.text())
    assert view.why.text().startswith("Why: ")
    labels = [each for each in screen.dashboard.findChildren(QLabel) if each.text() != "Robot"]
    assert {label.textFormat() for label in labels} == {Qt.TextFormat.PlainText}


def test_the_tree_is_asked_for_and_drawn_while_its_box_is_ticked(graph, screen, store):
    store.add(attempts(MARKUP, "sssf" * 5))
    graph.start("assessor")
    view = screen.open(screen.dashboard.assess)
    QTest.keyClicks(view.task, f"{MARKUP}; {MARKUP}\r")
    screen.until(view.steps.isVisible)
    assert not screen.dashboard.link.assess.reply.tree

    view.wants_tree.click()
    screen.until(view.tree.isVisible)
    canvas = view.tree.canvas
    screen.until(lambda: canvas.width() == view.tree.viewport().width())
    root, first, _ = canvas.drawing.rows
    assert f"success is {root.cells[1]} " in view.summary.text()
    assert (first.label, view.steps.isVisible()) == (MARKUP, False)
    bar = next(box for box in canvas.drawing.boxes if box.kind == "chance")
    assert canvas.grab().toImage().pixelColor(int(bar.x) + 2, int(bar.y) + 2) == QColor("#2f8fd0")
    point = QPoint(50, canvas.drawing.top_of(1) + 5)
    QApplication.sendEvent(canvas, QHelpEvent(QEvent.Type.ToolTip, point, point))
    assert QToolTip.text() == f"<p>Step 1: {escape(MARKUP)}</p>"
    QToolTip.hideText()
    assert json.loads(screen.dashboard.settings())["tree"]

    view.wants_tree.click()
    screen.until(lambda: view.steps.isVisible() and not view.tree.isVisible())


def test_it_keeps_working_while_a_node_is_frozen_and_finds_its_successor(graph, screen, store):
    store.add(attempts("dock", "ssss"))
    assessor = graph.start("assessor")
    table = screen.open(screen.dashboard.actions_view).table
    screen.until(table.texts)
    assessor.send_signal(signal.SIGSTOP)
    view = screen.open(screen.dashboard.assess)
    QTest.keyClicks(view.task, "dock\r")
    screen.until("No monitor was found")
    assessor.kill()

    store.add(attempts("dock", "f"))
    graph.start("assessor")
    screen.until("From 5 attempts")
    screen.open(screen.dashboard.actions_view)
    screen.until(lambda: table.texts()[0][1] == "5")


def test_now_shows_the_goal_the_tree_and_a_switch(graph, screen, tmp_path):
    with Store(graph.db, create=True) as store:
        store.add(attempts("walk", "s" * 30, 0.2) + attempts("run", "sf" * 15, 100.0))
    robot, view = Executor(graph, tmp_path, DOMAIN), screen.dashboard.now
    graph.start("plan_monitor", domain=robot.domain, advise_only=True)
    screen.until("No goal is running")
    task = robot.send(goals=["arrive"])
    robot.step("walk")
    second = robot.skill.next_goal()
    screen.until(lambda: [(r[0], r[-1]) for r in view.goals.texts()] == [("walk", "⚠ Overdue")])
    tree = ["▶ walk; walk", "    ✓ walk", "    ▶ walk"]
    screen.until(lambda: [row[0] for row in view.tree.texts()] == tree)
    robot.skill.end(second, "abort")
    screen.until(lambda: view.plot.names == ["walk; walk", "run"] and len(view.plot.marks) == 1)
    robot.step("run")
    robot.result(task)
    screen.until("The last task")
    assert view.tree.texts()[0] == ["✓ run", "succeeded"]


def test_a_request_for_help_is_answered_with_a_button(graph, screen, tmp_path):
    robot = Executor(graph, tmp_path, DOMAIN)
    graph.start("recovery", domain=robot.domain)
    task = robot.send(task="place", recover=True)
    screen.until(lambda: "help needed" in screen.dashboard.tabs.tabText(4))
    view = screen.open(screen.dashboard.events)
    screen.until("its precondition does not hold: holding")
    view.facts.setText("((")
    view.buttons["retry"].click()
    screen.until(view.problem.text)
    view.facts.setText("holding")
    view.buttons["retry"].click()
    screen.until(lambda: robot.skill.arrived and not view.help.isVisible())
    robot.step("place")
    assert not robot.result(task).error_code


def test_assumed_facts_can_be_set_and_reach_the_executor_only_by_consent(
    graph, screen, store, tmp_path
):
    store.add(attempts("place", "s" * 20))
    robot = Executor(graph, tmp_path, DOMAIN)
    graph.start("assessor", domain=robot.domain)
    screen.until(lambda: "assessor" in screen.dashboard.nodes)
    view = screen.assess("place")
    table, panel = view.start_facts.table, view.run_panel
    assert table.texts() == [["holding", "false", "assumed"]]
    assert "success is 0%" in view.summary.text()
    for value, field, row in [
        (False, "not holding", ["false", "you"]),
        (None, "", ["false", "assumed"]),
        (True, "holding", ["true", "you"]),
    ]:
        view.start_facts.buttons[value].click()
        assert view.facts.text() == field
        screen.until(lambda row=row: table.texts() == [["holding", *row]])
    assert "success is 9" in view.summary.text()

    panel.run.click()
    panel.confirm.click()
    assert panel.isVisible()
    assert not screen.dashboard.link.tasks.running
    panel.back.click()
    screen.run("place")
    screen.until("its precondition does not hold: holding")
    assert screen.dashboard.task_bar.text.text().startswith("The task failed")

    screen.assess("place", "holding")
    panel.run.click()
    panel.facts_are_true.click()
    screen.until(panel.confirm.isEnabled)
    panel.confirm.click()
    robot.step("place")
    screen.until("The task succeeded in")


def test_only_a_confirmed_task_whose_assessment_is_on_screen_is_run(
    graph, screen, store, tmp_path, monkeypatch
):
    store.add(attempts("walk", "s" * 20))
    robot, dashboard = Executor(graph, tmp_path, DOMAIN), screen.dashboard
    graph.start("assessor", domain=robot.domain)
    view, panel = dashboard.assess, dashboard.assess.run_panel
    dashboard.restore(json.dumps(json.loads(dashboard.settings()) | {"task": "walk", "view": 2}))
    screen.until(lambda: "assessor" in dashboard.nodes and not dashboard.link.tasks.obstacle)
    assert not panel.run.isEnabled()

    def leave_and_return():
        screen.open(dashboard.now)
        screen.open(view)

    def choose_and_return():
        dashboard.choose("/elsewhere")
        dashboard.choose(graph.namespace)

    for change in (
        lambda: view.task.setText("run"),
        lambda: view.facts.setText("holding"),
        view.ask,
        leave_and_return,
        choose_and_return,
        lambda: patch.setattr(assess_view, "FRESH_SECONDS", 0),
    ):
        with monkeypatch.context() as patch:
            screen.assess("walk")
            panel.run.click()
            assert f"On the robot {graph.namespace}, run walk?" in screen.text()
            for widget in (panel.run, panel.confirm):
                QTest.keyClick(widget, Qt.Key.Key_Return)
            change()
            panel.confirm.click()
            assert not panel.isVisible()
            assert not dashboard.link.tasks.running
    with monkeypatch.context() as patch:
        patch.setattr(run_panel, "CONFIRM_SECONDS", -1)
        screen.run("walk")
        assert not dashboard.link.tasks.running

    screen.run("walk")
    panel.confirm.click()
    robot.step("walk")
    screen.until("The task succeeded in")
    screen.until("To run the task, assess it again")
    assert (len(dashboard.link.tasks.ended), robot.skill.arrived) == (1, [])

    screen.assess("run")
    assert not view.summary.isVisible()
    assert dashboard.link.assess.problem in screen.text()
    panel.run.click()
    screen.until("with no assessment, run run?")
    robot.process.terminate()
    screen.until("No executor serves")
    assert not panel.isVisible()


def test_another_clients_task_is_cancelled_from_any_view(graph, screen, tmp_path):
    robot, bar = Executor(graph, tmp_path, DOMAIN), screen.dashboard.task_bar
    screen.open(screen.dashboard.insertion)
    assert not bar.cancel.isEnabled()
    task = robot.send(task="walk; run")
    goal = robot.skill.next_goal()
    screen.until("Step 1, walk, has run for")
    assert robot.result(robot.send(task="run")).error_code == ExecuteTask.Result.BUSY
    bar.cancel.click()
    screen.until("waiting for the robot to stop")
    robot.skill.end(goal, "canceled")
    screen.until("The robot has stopped.")
    assert robot.result(task).error_code == ExecuteTask.Result.CANCELLED
    assert not bar.cancel.isEnabled()


def test_runs_and_unreported_failures_are_listed(graph, screen, store, tmp_path):
    store.add(attempts("walk", "s" * 30, 0.2) + attempts("hurry", "s" * 10, 0.2))
    store.add(attempts("hurry", "sss", 9.0) + attempts("hurry", "c" * 10, 0.1))
    hurry = "actions:\n  hurry: {server: skill, goal: {arguments: [hurry]}, timeout: 1}"
    robot = Executor(graph, tmp_path, DOMAIN.replace("actions:", hurry))
    graph.start_all(["assessor", "experience_logger"], domain=robot.domain)
    view = screen.open(screen.dashboard.runs)
    screen.until("No run is stored")
    for how in ("succeed", "abort"):
        task = robot.send(task="walk; walk")
        robot.step("walk")
        robot.step("walk", how)
        robot.result(task)
    screen.until(lambda: [row[3] for row in view.runs.texts()] == ["✗ failed", "✓ succeeded"])
    screen.until(lambda: view.tasks.texts()[0][:4] == ["walk; walk", "2", "1", "2"])
    assert view.tasks.texts()[0][5] == "50.0%"
    assert [row[1:4] for row in view.steps.texts()] == [
        ["1", "walk", "✓ succeeded"],
        ["2", "walk", "✗ failed"],
    ]
    view.runs.selectRow(1)
    screen.until(lambda: view.steps.texts()[1][3] == "✓ succeeded")
    screen.until("Prediction: From 30 attempts")

    actions = screen.open(screen.dashboard.actions_view)
    assert actions.table.texts()[1][::7] == ["hurry", "3 timed out"]
    actions.table.selectRow(1)
    (note,) = screen.dashboard.link.overview.reply.actions[1].notes
    screen.until(f"Note: {note}")


def test_insertion_shows_force_the_verdict_and_the_mode(graph, screen, pressing_model):
    pressing_model.save(graph.db.with_name("experience-preemption") / "insert/model")
    skill, sensor = Skill(graph, "insert"), Sensor(graph)
    graph.start("ft_classifier", actions="insert")
    view = screen.open(screen.dashboard.insertion)
    screen.until(lambda: view.force.names == ["x", "y", "z"])
    assert view.table.texts()[0][:2] == ["insert", "Off: in shadow mode"]
    graph.until(lambda: graph.health["ft_classifier"]["actions"])
    goal = skill.begin()
    sensor.press(is_doomed=True)
    screen.until("doomed")
    screen.until(lambda: screen.dashboard.link.latest("verdict").elapsed > 1.5)
    skill.end(goal, "abort")
    screen.until(lambda: view.table.texts()[0][-1] == "1, of which 0 wrong")


def test_the_selector_the_settings_and_the_theme(graph, screen, application, store):
    graph.start("assessor")
    dashboard = screen.dashboard
    dashboard.choose("/elsewhere")
    screen.until("Pick another robot")
    dashboard.robots.activated.emit(
        screen.until(lambda: dashboard.robots.findText(graph.namespace) + 1) - 1
    )
    screen.until("Not running: experience_logger")
    screen.open(dashboard.assess).task.setText(MARKUP)
    dashboard.actions_view.table.sortByColumn(2, Qt.SortOrder.AscendingOrder)

    other = Dashboard()
    for settings in ("{", '{"task": 3}', dashboard.settings()):
        other.restore(settings)
    assert other.settings() == dashboard.settings()
    assert (other.link.namespace, other.tabs.currentIndex()) == (graph.namespace, 2)
    other.setPalette(QPalette(QColor("#303030")))
    assert other.now.plot.backgroundBrush().color().lightness() < 100
    assert dashboard.now.plot.backgroundBrush().color().lightness() > 200
    other.shutdown()


def test_the_command_saves_a_screenshot_or_says_that_there_is_no_display(tmp_path):
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in screens}
    assert "There is no display" in refusal("dashboard", env=environment)
    output("dashboard", "--screenshot", tmp_path / "now.png", env=environment)
    assert (tmp_path / "now.png").read_bytes().startswith(b"\x89PNG")


def test_rqt_lists_and_loads_the_plugin(graph, tmp_path):
    pytest.importorskip("rqt_gui", reason="rqt is not installed")
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path), "HOME": str(tmp_path)}
    rqt = [sys.executable, "-c", "from rqt_gui.main import main; main()"]
    listed = subprocess.check_output([*rqt, "--list-plugins"], env=environment, timeout=60)
    assert b"exec_monitor.dashboard.plugin.DashboardPlugin" in listed
    window = graph.spawn([*rqt, "--standalone", "exec_monitor"], env=environment)
    try:
        graph.until(lambda: graph.node.count_subscribers("/exec_monitor/task_outline"))
    finally:
        window.kill()  # It takes no notice of SIGTERM.


def test_the_map_shows_places_and_a_trip_is_assessed_from_one(graph, screen, store):
    home, desk, lab, _ = floor.FLOOR.values()
    graph.start("assessor")
    view = screen.open(screen.dashboard.map)
    screen.until("No attempt has a position yet")
    store.add([floor.stalled(desk, lab, 3.0, 4.0, 100.0), *floor.shift()])
    store.name_places({home: "home", desk: "desk", lab: MARKUP})
    screen.until(f"Routes to {MARKUP}")
    assert view.places.texts()[-1] == ["x-2_y6", "0 of 3", "-", "✗ never reached: NO_VALID_PATH"]
    assert view.routes.texts()[0] == ["desk", "6 of 7", "17 s", "8.0 m"]
    (stall,) = (mark for mark in view.canvas.drawing.marks if mark.kind == "stall")
    pixel = view.canvas.grab().toImage().pixelColor(int(stall.x + stall.radius / 2), int(stall.y))
    assert pixel.red() > pixel.green() > pixel.blue()

    view = screen.open(screen.dashboard.assess)
    screen.until(view.start_at.isVisible)
    view.start_at.setCurrentIndex(view.start_at.findText("desk"))
    QTest.keyClicks(view.task, f"{floor.ACTION}(home)\r")
    screen.until("From desk to home, 6 of 6 trips arrived")
    screen.until("A task runs from where the robot is")
    assert not view.run_panel.run.isEnabled()
