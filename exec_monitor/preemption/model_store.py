"""What the robot keeps for one action: its model, its gate and its recordings."""

import hashlib
from pathlib import Path
from urllib.parse import quote

from exec_monitor.common.errors import MissingExtraError
from exec_monitor.common.model_files import ModelError, parse_document, read_whole
from exec_monitor.preemption.activation import ActivationTest
from exec_monitor.preemption.model import DESCRIPTION, Model

MODEL, GATE = "model", "gate.json"
_LONGEST_NAME = 200


def root_beside(store: Path) -> Path:
    """The folder of all actions, for a robot's store."""
    return store.with_name(f"{store.stem}-preemption")


def folder_of(root: Path, action: str) -> Path:
    """Any name gives one folder directly under the root."""
    name = quote(action.strip("/"), safe="", errors="replace").replace(".", "%2E") or "%"
    if len(name) > _LONGEST_NAME:
        name = f"{name[:100]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return root / name


class ActionModelStore:
    """`problem` says why a model or a gate on disk is not in use."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.model: Model | None = None
        self.gate: ActivationTest | None = None
        self.problem = ""
        self._seen: object = ()
        self.refresh()

    def refresh(self) -> None:
        """Loads the model if its folder has changed. A damaged one leaves the last one in use."""
        folder = self.folder / MODEL
        try:
            files = [folder / DESCRIPTION, *sorted(folder.glob("*.onnx"))]
            seen = [(s.st_ino, s.st_mtime_ns, s.st_size) for s in map(Path.stat, files)]
        except OSError:
            seen = []
        if seen == self._seen:
            return
        self._seen, self.problem = seen, ""
        try:
            self.model = Model.load(folder) if seen else None
        except (ModelError, MissingExtraError) as error:
            self.problem = str(error)
        if self.model is None:
            self.gate = None
        elif self.gate is None or self.gate.model != self.model.id:
            self.gate = self._stored_gate(self.model)

    def _stored_gate(self, model: Model) -> ActivationTest:
        path = self.folder / GATE
        try:
            stored = (
                parse_document(ActivationTest, read_whole(path), path) if path.exists() else None
            )
        except ModelError as error:
            stored, self.problem = None, f"{error} Preemption starts over in shadow mode."
        return stored if stored and stored.model == model.id else ActivationTest.for_model(model)
