"""A log that gives only the order of its attempts leads to no claim about their times."""

import io
import random
from itertools import pairwise

import pytest
from support.commands import json_output, output
from support.records import attempts

from exec_monitor.assessment import Assessor, Question
from exec_monitor.experience import Store
from exec_monitor.experience.csv_log import CsvOptions, write_csv
from exec_monitor.experience.importing import import_logs
from exec_monitor.experience.nesting import find_nesting
from exec_monitor.models.factors import tabulate


@pytest.fixture
def add(tmp_path, db):
    def add(*logs, action="dock", seconds=lambda: 10):
        """Imports logs that have a 1 for each success and a 0 for each failure."""
        paths = [tmp_path / f"{number}.csv" for number in range(len(logs))]
        for path, digits in zip(paths, logs, strict=True):
            rows = [f"{digit},{seconds()}" if seconds else digit for digit in digits]
            path.write_text("\n".join(["success,duration" if seconds else "success", *rows]))
        return import_logs(paths, db, csv_options=CsvOptions(action=action, in_order=True))

    return add


def stored(db):
    with Store(db) as store:
        return list(store.attempts())


def digits(db):
    return "".join(str(int(each.outcome == "succeeded")) for each in stored(db))


def test_equal_rows_are_separate_attempts_and_only_new_rows_are_added(add, db):
    assert [add(log).added for log in ("1110", "1110", "111011", "1110")] == [4, 0, 2, 0]
    assert digits(db) == "111011"


def test_logs_that_begin_alike_are_both_kept_whole(add, db):
    assert add("1110", "1101", "1110", "11100").added == 9
    assert add("1111").added == 4
    assert digits(db) == "1110" + "1101" + "0" + "1111"


def test_no_attempt_seems_to_run_inside_another(add, db):
    add("1" * 50, action="patrol", seconds=lambda: 29)
    add("1" * 150, action="turn", seconds=lambda: 9)
    log = stored(db)
    assert all(a.start + a.duration < b.start for a, b in pairwise(log))
    assert not find_nesting(log).pairs


def test_an_export_keeps_the_order_and_the_ids(add, db, tmp_path):
    add("1101")
    write_csv(stored(db), text := io.StringIO(newline=""))
    (tmp_path / "export.csv").write_text(text.getvalue())
    import_logs([tmp_path / "export.csv"], tmp_path / "copy.db")
    assert stored(tmp_path / "copy.db") == stored(db)


def test_no_age_and_no_time_of_day_is_claimed(add, db, tmp_path):
    add("1101" * 50, seconds=lambda: 600)
    assert json_output("assess", "dock", "--db", db)["notes"] == []
    assert "hour" not in tabulate(stored(db), ["hour"], {})
    output("report", tmp_path / "report.html", "--db", db)
    assert "1970" not in (tmp_path / "report.html").read_text()


def test_drift_is_said_to_depend_on_the_order(add, db):
    add("1" * 60, seconds=lambda: 10)
    with Store(db) as store:
        store.add(attempts("dock", "s" * 30, duration=30.0))
        (note,) = (note for note in Assessor(store).assess("dock").notes if "drifted" in note)
    assert "if its attempts with no date are in their true order" in note


def test_a_sorted_log_is_pointed_out(add):
    def notes(*logs, **options):
        return " ".join(add(*logs, **options).files[0].notes)

    assert "sorted by outcome" in notes("1" * 20 + "0" * 5)
    assert "sorted by duration" in notes("10" * 10, seconds=iter(range(1, 99)).__next__)
    assert "sorted" not in notes("1101" * 10, seconds=random.Random(0).random)


def test_a_log_with_no_durations_gives_a_chance_and_no_time(add, db):
    add("1101" * 25, seconds=None)
    with Store(db) as store:
        answer = Assessor(store).assess(Question("dock", deadline=5))
    assert answer.success_probability == pytest.approx(0.75, abs=0.05)
    assert any("duration is unknown" in note for note in answer.notes)
