"""The `exec-monitor switches` command, which lists the stored changes of plan."""

from dataclasses import asdict

from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import local_time, print_json
from exec_monitor.common.wording import span
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import Store, default_store_path
from exec_monitor.experience.events import Switch


def switches(db: Db = None, namespace: Namespace = "", as_json: AsJson = False) -> None:
    """List the executor's changes of plan, and why it made them."""
    with Store(db or default_store_path(namespace)) as store:
        stored = store.events(Switch)
    if as_json:
        print_json([asdict(switch) for switch in stored])
        return
    for switch in stored:
        when = local_time(switch.time)
        print(f"{when}, {span(switch.elapsed)} into the task: {clean_text(switch.reason)}")
    if not stored:
        print("The executor has not changed plan.")
