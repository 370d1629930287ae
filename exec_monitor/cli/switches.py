"""`exec-monitor switches`."""

from dataclasses import asdict
from datetime import datetime

from exec_monitor.assessment.wording import span
from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import print_json
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import Store, default_store_path


def switches(db: Db = None, namespace: Namespace = "", as_json: AsJson = False) -> None:
    """List the executor's changes of plan, and why it made them."""
    with Store(db or default_store_path(namespace)) as store:
        stored = store.switches()
    if as_json:
        print_json([asdict(switch) for switch in stored])
        return
    for switch in stored:
        when = datetime.fromtimestamp(switch.time).astimezone().isoformat(" ", "seconds")
        print(f"{when}, {span(switch.elapsed)} into the task: {clean_text(switch.reason)}")
    if not stored:
        print("The executor has not changed plan.")
