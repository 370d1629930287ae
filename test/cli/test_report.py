"""`exec-monitor report`, and `init` from a store."""

from html.parser import HTMLParser
from xml.sax.saxutils import quoteattr

from support.commands import json_output, output, refusal
from support.flights import countdowns
from support.nested_goals import Site
from support.records import attempts

from exec_monitor.cli import report_trees
from exec_monitor.domain import load_domain

MARKUP = '<script>alert("x")</script> {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.sections = set(), set(), {"": ""}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        if self.lasttag == "h2" and text.strip():
            self.sections[text] = ""
        elif text.strip():
            self.sections[next(reversed(self.sections))] += f"{' '.join(text.split())}|"


def test_the_report_says_what_giving_up_would_have_saved(store, db, tmp_path):
    store.add(countdowns("drive", 60) + attempts("dock", "sf" * 10, 0.5))
    output("report", tmp_path / "report.html", "--db", db)
    section = Page(tmp_path / "report.html").sections["What giving up early would have saved"]
    goals, saving, checked, *rest = section.partition("|drive|")[2].split("|")
    # Fifteen failures of 12 s are two thirds of the time, and the first few go unadvised.
    assert (goals, 40 < int(saving.rstrip("%")) < 62, 10 <= int(checked) < 15) == ("60", True, True)
    assert rest == ["0", "0", "yes", "dock", "No advice to give up has been checked.", ""]


def test_the_report_stands_alone_and_names_stay_text(store, db, tmp_path):
    store.add(attempts(MARKUP, "sf" * 30, 60.0, robot=MARKUP))
    store.add(attempts("dock", "s" * 40, 100.0) + attempts("dock", "s" * 20, 200.0))
    store.add(attempts("rare", "f", 1.0))
    output("report", tmp_path / "report.html", "--db", db)
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "link", "img"}
    assert not page.attributes & {"src", "href"}
    assert f"100%|{MARKUP}|60|50%|40% to 60%|rare|" in page.sections["Least reliable actions"]
    assert f"{MARKUP}|30|30.0 min|" in page.sections["Time lost to failures"]
    assert "within|dock|60|100 s|3.3 min|" in page.sections["Slowest actions"]
    assert "its last 20 successes took 2 times as long" in page.sections["Drift"]
    assert "latest 121 attempts" in page.sections["Calibration: can the predictions be trusted?"]


def trees_domain(store, folder):
    store.add(attempts("dock", "sssf" * 10))
    (folder / "tree.xml").write_text(
        f"""<root BTCPP_format="4">
        <BehaviorTree ID="Part"><dock/></BehaviorTree>
        <BehaviorTree ID={quoteattr(MARKUP)}>
          <Odd name={quoteattr(MARKUP)}><SubTree ID="Part"/><dock/></Odd>
        </BehaviorTree></root>"""
    )
    scripts = (
        "{twice: {steps: [dock, dock]}, go: {parameters: [to], steps: [dock]}, new: {steps: [fly]}}"
    )
    (folder / "domain.yaml").write_text(
        f"trees: [tree.xml]\nactions: {{dock: {{}}, fly: {{}}}}\nscripts: {scripts}"
    )
    return folder / "domain.yaml"


def test_the_report_draws_each_tree_and_script_or_says_why_not(store, db, tmp_path):
    output("report", tmp_path / "r.html", "--db", db, "--domain", trees_domain(store, tmp_path))
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "link", "img"}
    text = page.sections["Trees and scripts"]
    assert text.count("|Share of risk|") == 3
    assert f"|{MARKUP} · Odd|*1|" in text
    assert "|*1|Assumed: it is of an unknown kind" in text
    assert text.index("|twice|: ") < text.index("|Part|: ") > text.index(f"|{MARKUP}|: ")
    assert "|go|: It needs arguments" in text
    assert "|new|: 'fly' is unknown" in text


def test_the_report_gives_a_script_the_arguments_that_it_was_run_with(store, tmp_path):
    domain = load_domain(trees_domain(store, tmp_path))
    tasks = "say (hello", "dock; go(desk)", "go(shelf)"
    section = report_trees.trees_section(store, domain, tasks, print)
    assert "<summary><b>go(desk)</b>" in section
    assert "go(shelf)" not in section


def test_the_report_begins_no_tree_once_its_time_is_up(store, tmp_path, monkeypatch):
    monkeypatch.setattr(report_trees, "MAX_SECONDS", 0)
    section = report_trees.trees_section(
        store, load_domain(trees_domain(store, tmp_path)), (), print
    )
    assert "<svg" not in section
    assert "Part</b>: There was no time" in section


def nested_site(store):
    """20 drives, of which 4 fail, and one turn by itself, which fails after 50 s."""
    site = Site().drives(10)
    site.add("turn", site.now, site.wait(50, 50), "failed")
    site.wait(1, 2)
    store.add(site.drives(10).attempts)
    return site


def test_the_reports_totals_count_outer_goals_and_inner_ones_come_under_them(store, db, tmp_path):
    site = nested_site(store)
    output("report", tmp_path / "report.html", "--db", db)
    page = Page(tmp_path / "report.html")
    outer = [a for a in site.attempts if a.id not in site.outer_of]
    lost = sum(a.duration for a in outer if a.outcome == "failed")
    share = lost / sum(a.duration for a in outer)
    assert "|21|attempts of 2 actions|76%|" in page.sections[""]
    assert f"|{lost:.0f} s|lost to failures: {share:.0%} of working time" in page.sections[""]
    assert "100%|drive|20|4|80%|plan|" in page.sections["Goals inside goals"]
    assert "Share|turn|1|50 s|" in page.sections["Time lost to failures"]
    assert "plan" not in page.sections["Time lost to failures"] + page.sections["Slowest actions"]


def test_actions_lists_inner_goals_under_their_outer_goal_and_init_leaves_them_out(
    store, db, tmp_path
):
    nested_site(store)
    lines = output("actions", "--db", db).splitlines()
    assert [line[:8].strip() for line in lines[2:6]] == ["drive", "└ follow", "└ plan", "└ turn"]
    assert lines[6].startswith("The robot was sent 21 goals")
    assert "Note: The commonest recent errors of plan: 12 NO_WAY." in lines
    drive, _, plan, turn = json_output("actions", "--db", db)
    assert (drive["outer"], drive["inner_attempts"]) == (None, 0)
    assert (turn["outer"], turn["attempts"], turn["inner_attempts"]) == ("drive", 9, 8)
    assert plan["error_names"] == {"NO_WAY": 12}
    output("init", tmp_path / "domain.yaml", "--db", db)
    assert list(load_domain(tmp_path / "domain.yaml").actions) == ["drive"]


def test_a_report_needs_attempts_but_no_success(store, db, tmp_path):
    assert "no attempts" in refusal("report", tmp_path / "report.html", "--db", db)
    store.add(attempts("dock", "c", None))
    (tmp_path / "domain.yaml").touch()
    assert "left as it is" in refusal("report", tmp_path / "domain.yaml", "--db", db)
    output("report", tmp_path / "report.html", "--db", db)
    assert "too few attempts" in (tmp_path / "report.html").read_text()


def test_init_writes_a_domain_that_can_be_assessed_and_overwrites_nothing(store, db, tmp_path):
    store.add(attempts("pick: #1 (é)", "sss", arguments={"object": "a, b"}))
    store.add(attempts("true", "ss", arguments={"1": "x"}) + attempts("my_task", "s"))
    path = tmp_path / "domain.yaml"
    output("init", path, "--db", db)
    assert {name: action.parameters for name, action in load_domain(path).actions.items()} == {
        "pick: #1 (é)": ("object",),
        "true": ("argument_1",),
        "my_task": (),
    }
    assert json_output("assess", "my_task_", "--db", db, "--domain", path)["attempts"] == 6
    assert "exists and was not changed" in refusal("init", path, "--db", db)
