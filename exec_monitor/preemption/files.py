"""Reads and writes the files that preemption keeps."""

import json
import os
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from exec_monitor.preemption.errors import PreemptionError

Document = TypeVar("Document", bound=BaseModel)


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise PreemptionError(f"{path}: Cannot write the file: {error.strerror}.") from None


def read_whole(path: Path) -> bytes:
    """The file's bytes."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise PreemptionError(f"{path}: Cannot read the file: {error.strerror}.") from None


def parse_document(kind: type[Document], text: str | bytes, path: Path) -> Document:
    """Reads JSON whose `version` is the one that `kind` has by default."""
    known = kind.model_fields["version"].default
    try:
        content = json.loads(text)
        if isinstance(content, dict) and (version := content.get("version")) != known:
            raise PreemptionError(
                f"{path}: This release reads version {known} of the format, and not {version!r}. "
                "Upgrade exec_monitor."
            )
        return kind.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{'.'.join(map(str, first['loc'])) or 'content'}: {first['msg']}"
    except (ValueError, RecursionError) as error:
        problem = f"not JSON: {error}"
    raise PreemptionError(f"{path}: The file is damaged ({problem}).")
