"""The offline commands, run as a user runs them."""

import os
import subprocess
import sys

import pytest
from support.commands import json_output, output, refusal
from support.records import attempts

LOG = "action,outcome,start,duration\n[b]dock,ok,1,10\n[b]dock,fail,20,3\n[b]dock,lost,40,\n"
ROUTE = "KitchenEntrance_KitchenActRec1; KitchenActRec1_Station; Station_ChargingPoint"


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(LOG)
    return path


def test_import_list_assess_and_export(log, db, tmp_path):
    assert "Added 3 attempts" in output("import", log, "--db", db)
    assert json_output("import", log, "--db", db)["added"] == 0
    counts = {
        "attempts": 3,
        "successes": 1,
        "failures": 1,
        "cancelled": 0,
        "replaced": 0,
        "lost": 1,
        "inner_attempts": 0,
        "outer": None,
        "is_leaf": False,
        "error_names": {},
    }
    alone = {"peer_attempts": 0, "peer_success": None, "is_worse_than_peers": False}
    assert json_output("actions", "--db", db) == [
        {"action": "[b]dock", "failed_by": {}, "worse_robots": []} | counts | alone
    ]
    assert "[b]dock" in output("actions", "--db", db)

    answer = json_output("assess", "[b]dock", "--deadline", "60", "--db", db)
    assert answer["success_interval"][0] < answer["success_probability"] < 0.7
    assert answer["failures"][0]["step"] == "[b]dock"
    assert answer["summary"] in output("assess", "[b]dock", "--deadline", "60", "--db", db)

    export, copy = tmp_path / "export.csv", tmp_path / "copy.db"
    output("export", export, "--db", db)
    output("import", export, "--db", copy)
    assert output("export", "--db", copy) == export.read_text(encoding="utf-8-sig")


def test_backtest_writes_one_row_an_attempt_and_both_commands_draw(store, tmp_path):
    store.add(attempts("=$a^{$", "ssfsc" * 4))
    table, picture = tmp_path / "predictions.csv", tmp_path / "picture.png"
    scores = json_output("backtest", "--db", store.path, "--predictions", table, "--plot", picture)
    assert scores["attempts"] == 20
    assert 0 < scores["learned"]["brier"] < scores["paper"]["brier"]
    header, *rows = (line.split(",") for line in table.read_text().splitlines())
    assert ",".join(header) == "action,start,outcome,duration,p_success,q05,q25,q50,q75,q95"
    assert (len(rows), rows[0][0], rows[0][4:]) == (20, "'=$a^{$", ["0.5", "", "", "", "", ""])
    assert float(rows[-1][7]) == pytest.approx(10, rel=0.01)

    drawn = picture.read_bytes()
    output("assess", "=$a^{$", "--db", store.path, "--deadline", "12", "--plot", picture)
    assert drawn[:4] == picture.read_bytes()[:4] == b"\x89PNG"
    assert drawn != picture.read_bytes()


def test_the_tree_is_printed_listed_and_plotted_on_request(store, tmp_path):
    store.add(attempts("$a^{$", "ssfs" * 4) + attempts("[b]dock", "ss"))
    question = "assess", "$a^{$; [b]dock", "--db", store.path, "--runs", "500"
    assert json_output(*question)["tree"] == []
    answer = json_output(*question, "--tree")
    assert [node["name"] for node in answer["tree"]] == ["$a^{$; [b]dock", "$a^{$", "[b]dock"]
    assert answer["tree"][0]["success_probability"] == answer["success_probability"]
    assert "└ [b]dock" in output(*question, "--tree")
    assert "└" not in output(*question, "--plot", tmp_path / "tree.svg")
    picture = (tmp_path / "tree.svg").read_text()
    for text in ("Where runs end", "Duration, given success", "Share of risk", "$a^{$", "[b]dock"):
        assert f"<!-- {text} -->" in picture


def test_priors_answer_with_no_store(tmp_path):
    domain = tmp_path / "domain.yaml"
    domain.write_text("actions: {dock: {prior: {success: 0.5, fixed: true}}}")
    assert json_output("assess", "dock; dock", "--domain", domain)["success_probability"] == 0.25


def test_one_bad_file_keeps_every_file_out(log, store, tmp_path):
    bad = tmp_path / "bad.csv"
    bad.write_text(LOG + "dock,ok,yesterday,1\n")
    assert f"{bad}:5: 'yesterday' is not a date" in refusal("import", log, bad, "--db", store.path)
    assert store.totals() == {}


def test_an_ascii_terminal_gets_escapes_and_an_export_stays_utf8(store):
    store.add(attempts("tür", "s"))
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "t\\xfcr" in output("actions", "--db", store.path, env=ascii_only)
    assert "tür" in output("export", "--db", store.path, env=ascii_only, encoding="utf-8")


def test_export_does_not_overwrite_a_store(store):
    store.add(attempts("dock", "s"))
    assert "This is a database" in refusal("export", store.path, "--db", store.path)
    assert len(list(store.attempts())) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["assess", "dokc", "--json"], "Did you mean 'dock'?"),
        (["assess", "dock("], "Cannot read 'dock('"),
        (["assess", "dock", "--deadline", "nan"], "above 0"),
        (["assess", "dock", "--domain", "none.yaml"], "none.yaml: Cannot read"),
        (["assess", "dock", "--live"], "Leave out --db"),
        (["assess", "dock", "--method", "best"], "'best' is not a method"),
        (["assess", "dock", "--replace", "dock"], "write STEP=TASK"),
        (["assess", "dock", "--plot", "out.docx"], "ends in .png"),
        (["actions", "--namespace", "../up"], "not a ROS namespace"),
        (["import", "none.csv"], "none.csv: There is no such file"),
        (["import", "none.csv", "--outcome", "ok"], "write WORD="),
        (["export", "/none/out.csv"], "Cannot write"),
    ],
)
def test_bad_input_gives_one_message(store, arguments, cause):
    store.add(attempts("dock", "s"))
    message = refusal(*arguments, "--db", store.path)
    assert cause in message
    assert message.count("\n") == 1


def test_offline_commands_load_no_ros_and_no_heavy_library():
    heavy = {"rclpy", "alembic", "rosbags", "pgmpy", "matplotlib", "pandas"}
    code = f"import sys, exec_monitor.cli; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60) == "[]\n"


def test_the_real_navigation_log_and_bag(real_data, db):
    paths = real_data / "navigation/strands.csv", real_data / "bags/fibonacci-actions"
    assert json_output("import", paths[0], "--db", db)["added"] == 8_853
    listed = json_output("actions", "--db", db)
    assert (len(listed), sum(row["successes"] for row in listed)) == (444, 7_150)
    assert json_output("import", *paths, "--db", db)["added"] == 2

    rows = [line.split(",") for line in output("export", "--db", db).splitlines()[-2:]]
    assert [(row[2], round(float(row[5]), 1)) for row in rows] == [
        ("test_action1", 5.0),
        ("test_action2", 7.0),
    ]
    shares = [risk["share"] for risk in json_output("assess", ROUTE, "--db", db)["failures"]]
    assert (len(shares), sum(shares)) == (3, pytest.approx(1))
    assert "hidden" in refusal("import", real_data / "bags/wrench", "--db", db)


def test_the_model_is_calibrated_on_the_real_navigation_log(real_data, db):
    output("import", real_data / "navigation/strands.csv", "--db", db)
    scores = json_output("backtest", "--db", db)["learned"]
    assert scores["brier"] <= 0.055
    assert scores["pinball"] <= 1.5
    assert 0.88 <= scores["coverage"] <= 0.92
