"""`exec-monitor preempt status` lists each action's recordings, model and mode."""

from exec_monitor.cli.options import AsJson, Db, Namespace
from exec_monitor.cli.output import print_json, print_notes, print_table
from exec_monitor.cli.preempt.shared import format_saving
from exec_monitor.experience import default_store_path
from exec_monitor.preemption.model_store import ActionModelStore, action_name, preemption_root
from exec_monitor.preemption.recordings import recordings_in

_HEADINGS = ["Action", ">Recordings", "Model", ">Saving", "Mode", ">Verdicts checked", ">Wrong"]


def status_command(db: Db = None, namespace: Namespace = "", as_json: AsJson = False) -> None:
    """List each action's recordings and model, and whether preemption has turned itself on."""
    root = preemption_root(db or default_store_path(namespace))
    stores = [ActionModelStore(folder) for folder in sorted(root.glob("*")) if folder.is_dir()]
    if as_json:
        print_json([_as_json(store) for store in stores])
    elif not stores:
        print(f"Nothing is recorded in {root}. Set ft_classifier's 'actions', or run a task.")
    else:
        print_table(_HEADINGS, map(_table_row, stores))
        print_notes(store.problem for store in stores if store.problem)
        print_notes(
            f"{action_name(store.folder)}: {warning}"
            for store in stores
            if store.model
            for warning in store.model.description.evidence.warnings
        )


def _as_json(store: ActionModelStore) -> dict[str, object]:
    description, activation = store.model.description if store.model else None, store.gate
    return {
        "action": action_name(store.folder),
        "recordings": len(recordings_in(store.folder)),
        "method": description.method if description else None,
        "saving": description.evidence.saving if description else None,
        "is_proven": description.evidence.is_proven if description else False,
        "warnings": description.evidence.warnings if description else (),
        "is_on": activation.is_on if activation else False,
        "verdicts_checked": activation.checked if activation else 0,
        "verdicts_wrong": activation.wrong if activation else 0,
        "problem": store.problem,
    }


def _table_row(store: ActionModelStore) -> list[object]:
    fields = _as_json(store)
    return [
        fields["action"],
        fields["recordings"],
        fields["method"] or "none",
        format_saving(store.model.description.evidence) if store.model else "-",
        "on" if fields["is_on"] else "shadow",
        fields["verdicts_checked"],
        fields["verdicts_wrong"],
    ]
