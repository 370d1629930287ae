"""Finds each action's folder on the robot, and loads its model and its activation test.

The folder of an action holds `model/`, `gate.json` (the activation test) and `attempts/`.
"""

import hashlib
from pathlib import Path
from urllib.parse import quote, unquote

from exec_monitor.common.errors import MissingExtraError
from exec_monitor.common.model_files import ModelError, parse_document, read_whole
from exec_monitor.models.activation import ActivationTest
from exec_monitor.preemption.model import DESCRIPTION_FILE, PreemptionModel

MODEL_FOLDER, ACTIVATION_FILE = "model", "gate.json"
_MAX_NAME_LENGTH = 200


def preemption_root(store: Path) -> Path:
    """Returns the folder that holds all actions' folders. It lies beside the experience store."""
    return store.with_name(f"{store.stem}-preemption")


def action_folder(root: Path, action: str) -> Path:
    """Returns an action's folder. Whatever the name, the folder lies directly under the root."""
    name = quote(action.strip("/"), safe="", errors="replace").replace(".", "%2E") or "%"
    if len(name) > _MAX_NAME_LENGTH:
        name = f"{name[:100]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return root / name


def action_name(folder: Path) -> str:
    """Returns the name of the action that a folder belongs to."""
    return unquote(folder.name)


class ActionModelStore:
    """Holds one action's model and activation test, and reloads the model when it is replaced.

    `problem` says why a file in the folder is not in use. It is empty if all is well.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.model: PreemptionModel | None = None
        self.gate: ActivationTest | None = None
        self.problem = ""
        self._file_stats: object = ()
        self.refresh()

    def refresh(self) -> None:
        """Loads the model if its files have changed. A damaged one leaves the last one in use."""
        folder = self.folder / MODEL_FOLDER
        try:
            files = [folder / DESCRIPTION_FILE, *sorted(folder.glob("*.onnx"))]
            stats = [(s.st_ino, s.st_mtime_ns, s.st_size) for s in map(Path.stat, files)]
        except OSError:
            stats = []
        if stats == self._file_stats:
            return
        self._file_stats, self.problem = stats, ""
        try:
            self.model = PreemptionModel.load(folder) if stats else None
        except (ModelError, MissingExtraError) as error:
            self.problem = str(error)
        if self.model is None:
            self.gate = None
        elif self.gate is None or self.gate.model != self.model.id:
            self.gate = self._load_activation(self.model)

    def _load_activation(self, model: PreemptionModel) -> ActivationTest:
        """Returns the stored test if it is this model's, and otherwise a new one."""
        path, stored = self.folder / ACTIVATION_FILE, None
        try:
            if path.exists():
                stored = parse_document(ActivationTest, read_whole(path), path)
        except ModelError as error:
            self.problem = f"{error} Preemption starts over in shadow mode."
        return stored if stored and stored.model == model.id else first_activation(model)


def first_activation(model: PreemptionModel) -> ActivationTest:
    """Returns the activation test that a new model starts with."""
    evidence = model.description.evidence
    return ActivationTest.after_training(
        model.id, evidence.reactive_makespan, is_proven=evidence.is_proven
    )
