"""Tests the `exec-monitor preempt` commands."""

import csv
import json

import numpy as np
import pytest
from support.commands import json_output, output, refusal
from support.two_days import two_days

from exec_monitor.preemption.model import PreemptionModel
from exec_monitor.preemption.model_store import MODEL_FOLDER, action_folder, preemption_root
from fixtures.pressing import CONTACT, examples


def write_set(folder, count, seed, columns="file,outcome"):
    return write_examples(folder, examples(count, 4.0, 50.0, seed), columns)


def write_examples(folder, attempts, columns="file,outcome"):
    folder.mkdir()
    rows = [columns]
    for example in attempts:
        signal, name = example.signal, f"<b>{example.name}"
        table = np.column_stack([signal.times + 100, signal.values])
        np.savetxt(folder / name, table, delimiter=",", header="t,fx,fy,fz,mx,my,mz", comments="")
        rows.append(f"{name},{'failure' if example.has_failed else 'success'}")
    (folder / "list.csv").write_text("\n".join(rows))
    return folder / "list.csv"


def test_train_reports_and_replay_decides_on_new_attempts(tmp_path):
    model, decisions = tmp_path / "model", tmp_path / "decisions.csv"
    printed = output("preempt", "train", write_set(tmp_path / "old", 30, 0), "--model", model)
    assert "Channels: fx, fy, fz, tx, ty, tz." in printed
    assert "The method light saves 3" in printed
    assert json.loads((model / "model.json").read_text())["version"] == 1
    page = (model / "report/index.html").read_text()
    for name in ("traces", "confusion", "makespans", "sweep"):
        assert f'src="{name}.png"' in page
        assert (model / f"report/{name}.png").read_bytes().startswith(b"\x89PNG")

    new = write_set(tmp_path / "new", 5, 1, columns="file,note")
    output("preempt", "replay", new, "--model", model, "--decisions", decisions)
    rows = list(csv.DictReader(decisions.read_text().splitlines()))
    assert [row["file"] for row in rows] == [f"<b>{number}.csv" for number in range(5)]
    assert [bool(row["abort_time"]) for row in rows] == [False, True, False, True, False]
    assert float(rows[1]["abort_time"]) == pytest.approx(CONTACT + 0.1, abs=0.1)
    assert "is the manifest" in refusal(
        "preempt", "replay", new, "--model", model, "--decisions", new
    )


def test_replay_says_which_attempts_it_could_not_judge(tmp_path, pressing_model):
    good = next(iter(examples(1, 4.0, 50.0, 1))).signal
    table = np.column_stack([good.times, good.values])
    blank, cut = table.copy(), table.copy()
    blank[:, 3], cut[len(cut) // 2 :, 3] = np.nan, np.nan
    for name, rows in {"good": table, "empty": table[:0], "blank": blank, "cut": cut}.items():
        np.savetxt(tmp_path / name, rows, header="A trial")
    (tmp_path / "none").touch()
    (tmp_path / "list").write_text("good\nempty\nblank\ncut\nnone\n")
    pressing_model.save(tmp_path)
    command = ["preempt", "replay", tmp_path / "list", "--model", tmp_path]
    command += ["--columns", "t,fx,fy,fz,tx,ty,tz"]
    assert [row["not_judged"] for row in json_output(*command)] == [
        None,
        "The signal has fewer than two samples.",
        "It has no values of fz.",
        "Values are missing for 2.03 s of its 4 s.",
        "The signal has fewer than two samples.",
    ]
    printed = output(*command, "--decisions", tmp_path / "out.csv")
    assert "Of 1 attempt that it could judge, it would have aborted 0." in printed
    assert "It could not judge 4 attempts:" in printed
    assert "blank,,It has no values of fz." in (tmp_path / "out.csv").read_text()


def test_a_model_that_is_not_proven_aborts_nothing_unless_asked(tmp_path, pressing_model):
    description = pressing_model.description
    doubtful = description.evidence.model_copy(update={"saving_low": -0.01})
    PreemptionModel(
        description.model_copy(update={"evidence": doubtful}), pressing_model.onnx
    ).save(tmp_path)
    command = ["preempt", "replay", write_set(tmp_path / "new", 2, 1), "--model", tmp_path]
    assert [row["abort_time"] for row in json_output(*command)] == [None, None]
    assert json_output(*command, "--unproven")[1]["abort_time"] > CONTACT


def test_a_model_that_may_have_learned_the_day_of_recording_is_never_called_proven(tmp_path, db):
    manifest, warning = write_examples(tmp_path / "days", two_days()), "the day of recording"
    place = ["--action", "insert", "--db", db]
    trained = json_output("preempt", "train", manifest, *place)
    assert (trained["is_proven"], len(trained["warnings"])) == (False, 2)
    page = (
        action_folder(preemption_root(db), "insert") / MODEL_FOLDER / "report/index.html"
    ).read_text()
    assert warning in page
    assert "saves" not in page

    replayed = json_output("preempt", "replay", manifest, *place)
    assert {row["abort_time"] for row in replayed} == {None}
    (status,) = json_output("preempt", "status", "--db", db)
    assert not status["is_proven"]
    assert status["warnings"] == replayed[0]["warnings"] == trained["warnings"]
    assert warning in output("preempt", "replay", manifest, *place, "--unproven")
    printed = output("preempt", "status", "--db", db)
    assert "%, not proven" in printed
    assert warning in printed


def test_bad_requests_are_refused_and_write_nothing(tmp_path, db):
    few, model = write_set(tmp_path / "few", 5, 0), tmp_path / "model"
    assert "at least 5 successes" in refusal("preempt", "train", few, "--model", model)
    assert "no model.json" in refusal("preempt", "replay", few, "--model", model)
    assert "No attempt of 'insert'" in refusal("preempt", "train", "--action", "insert", "--db", db)
    assert not model.exists()
