"""`exec-monitor up`, `ros2 launch` and the demo."""

import os
import re
import shutil
import signal
import subprocess

import pytest
from compatibility.surface import documented_interfaces
from support.commands import EXEC_MONITOR, json_output, output, processes_mentioning, refusal, until
from support.records import attempts

from exec_monitor.client import processes
from exec_monitor.experience import Outcome, Store
from exec_monitor.srv import Assess

NODES = set(processes.NODES)


@pytest.fixture
def params_file(tmp_path):
    path = tmp_path / "params.yaml"
    section = f"  ros__parameters: {{db: {tmp_path}/from_file.db}}\n"
    path.write_text("".join(f"/**/{node}:\n{section}" for node in NODES))
    return path


def stores_in_use(graph):
    graph.until(lambda: set(graph.health) >= NODES)
    return {graph.health[node]["store"] for node in NODES if "store" in graph.health[node]}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_up_starts_the_nodes_and_leaves_none_behind(graph, params_file, tmp_path, stop):
    db = tmp_path / "a: #b 'é'.db"
    options = ["--db", db, "--params-file", params_file, "--namespace", graph.namespace]
    up = graph.spawn([EXEC_MONITOR, "up", *options], stderr=subprocess.PIPE, text=True)
    assert stores_in_use(graph) == {str(db)}

    up.send_signal(stop)
    assert "Traceback" not in up.communicate(timeout=30)[1]
    assert up.returncode == (-stop if stop == signal.SIGKILL else 0)
    until(lambda: not processes_mentioning(graph.namespace))


def test_up_takes_the_store_from_the_params_file_and_offers_what_the_manual_lists(
    graph, params_file
):
    options = ["--params-file", params_file, "--namespace", graph.namespace, "--use-composition"]
    graph.spawn([EXEC_MONITOR, "up", *options])
    assert stores_in_use(graph) == {str(params_file.with_name("from_file.db"))}

    def interfaces(name):
        getters = ("get_publisher", "get_subscriber", "get_service")
        for getter in (getattr(graph.node, f"{each}_names_and_types_by_node") for each in getters):
            for full, (kind,) in getter(name, graph.namespace):
                short = full.removeprefix(f"{graph.namespace}/").removesuffix("/_action/send_goal")
                if short.startswith("exec_monitor/") and "/_action/" not in short:
                    yield name, short, kind.removeprefix("exec_monitor/").removesuffix("_SendGoal")

    def offered():
        return {each for node in NODES for each in interfaces(node)}

    documented = set(documented_interfaces())
    graph.until(lambda: documented <= offered())
    assert {each[1:] for each in offered()} == {each[1:] for each in documented}


def test_up_with_no_options_uses_the_data_folder(graph):
    graph.spawn([EXEC_MONITOR, "up", "--namespace", graph.namespace])
    expected = f"{os.environ['XDG_DATA_HOME']}/exec_monitor{graph.namespace}/experience.db"
    assert stores_in_use(graph) == {expected}


def test_up_refuses_bad_files(tmp_path, db):
    bad = tmp_path / "bad.yaml"
    bad.write_text("robot: fetch\n")
    assert f"{bad}:1" in refusal("up", "--db", db, "--domain", bad)
    assert "bad.yaml" in refusal("up", "--db", db, "--params-file", bad)


@pytest.mark.skipif(not shutil.which("ros2"), reason="ros2cli and launch are not installed")
@pytest.mark.parametrize("overrides_file", [False, True])
def test_ros2_launch_starts_the_nodes(graph, params_file, overrides_file):
    db = graph.db if overrides_file else params_file.with_name("from_file.db")
    with Store(db, create=True) as store:
        store.add(attempts("dock", "sssf"))
    command = ["ros2", "launch", "exec_monitor", "monitor.launch.xml"]
    command += [f"namespace:={graph.namespace}", f"params_file:={params_file}"]
    environment = {k: v for k, v in os.environ.items() if k != "_ROS_WHEELS_BOOTSTRAP_COMPLETE"}
    launch = graph.spawn([*command, *[f"db:={db}"] * overrides_file], env=environment)
    try:
        assert stores_in_use(graph) == {str(db)}
        assert graph.call(Assess, "exec_monitor/assess", task="dock").attempts == 4
    finally:
        launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0


def test_the_demo_logs_every_goal_prints_both_tasks_and_ends(db):
    command = [EXEC_MONITOR, "demo", "--practice", "4", "--runs", "3", "--db", str(db)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        printed = demo.communicate(timeout=200)[0]

    assert demo.returncode == 0
    assert not processes_mentioning(f"demo_{demo.pid}")
    assert "fetch(large_gear, caddy)" in printed
    assert len(re.findall(r"Predicted +Actual, 3 runs", printed)) == 2
    with Store(db) as store:
        stored = list(store.attempts())
    assert {attempt.outcome for attempt in stored} == {Outcome.SUCCEEDED, Outcome.FAILED}
    assert sum(attempt.action == "open_gripper" for attempt in stored) == 4 * 6 + 2 * 3
    places = [a for a in stored if a.action == "place" and a.outcome is Outcome.SUCCEEDED]
    assert {a.arguments["container"] for a in places} == {"caddy"}
    # Goals that end before DDS has matched the logger have no duration.
    assert places[-1].duration
    assert all(10 < a.duration < 30 for a in places if a.duration is not None)


def test_the_switching_demo_changes_plan_in_time(db):
    printed = output("demo", "switching", "--db", db, timeout=200)
    assert "on the plan by_the_lab: in time" in printed
    (switch,) = json_output("switches", "--db", db)
    assert (switch["from_plan"], switch["to_plan"]) == ("by_the_hall", "by_the_lab")


def test_the_insertion_demo_records_trains_and_goes_on_in_shadow_mode(db):
    printed = output("demo", "insertion", "--practice", 7, "--runs", 1, "--db", db, timeout=250)
    collected, in_shadow = map(int, re.findall(r"(?:Collecting|Shadow) +\d+ +(\d+) +0 ", printed))
    assert f"From the {collected} recorded attempts" in printed
    assert "preemption stayed off" in printed
    (row,) = json_output("preempt", "status", "--db", db)
    assert (row["action"], row["recordings"]) == ("insert", collected + in_shadow)


def test_the_recovery_demo_finds_the_brush_and_picks_it_up_again(db):
    printed = output("demo", "recovery", "--db", db, timeout=250)
    assert "look_for(brush, ladder)" in printed
    assert "The task is done." in printed
    moved, slipped = json_output("recoveries", "--db", db)
    assert (moved["kind"], moved["step"]) == ("next_goal", "look_for(brush, table)")
    assert (slipped["kind"], slipped["step"]) == ("retry", "pick_up(brush, ladder)")
    assert moved["succeeded"]
    assert slipped["succeeded"]
