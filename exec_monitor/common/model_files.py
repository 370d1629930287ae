"""Reads and writes the files of trained models."""

import hashlib
import json
import os
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

Sha256 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Document = TypeVar("Document", bound=BaseModel)


class ModelError(Exception):
    """A model or its data is wrong. The message says where, and how to fix it."""


class Stored(BaseModel):
    """A part of a JSON file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def write_whole(path: Path, content: bytes) -> None:
    """Writes a file atomically, so that a reader finds the old one or the new one."""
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
        raise ModelError(f"{path}: Cannot write the file: {error.strerror}.") from None


def read_whole(path: Path) -> bytes:
    """The file's bytes."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: Cannot read the file: {error.strerror}.") from None


def read_checked(path: Path, sha256: str) -> bytes:
    """The bytes of a file whose hash is known."""
    content = read_whole(path)
    if hashlib.sha256(content).hexdigest() != sha256:
        raise ModelError(f"{path}: The file is damaged. Copy or train the model again.")
    return content


def onnx_name(sha256: str) -> str:
    """The path of a network. Each has its own, so a new description replaces the whole model."""
    return f"model-{sha256[:12]}.onnx"


def save_model(path: Path, description: BaseModel, onnx: bytes) -> None:
    """Replaces the description at `path` and its ONNX file, if any, in one step."""
    name = onnx_name(hashlib.sha256(onnx).hexdigest())
    if onnx:
        write_whole(path.with_name(name), onnx)
    write_whole(path, description.model_dump_json(indent=1).encode())
    for old in path.parent.glob(f"model-{'[0-9a-f]' * 12}.onnx"):
        if old.name != name:
            old.unlink(missing_ok=True)


def parse_document(kind: type[Document], text: str | bytes, path: Path) -> Document:
    """Reads JSON whose `version` is the one that `kind` has by default."""
    known = kind.model_fields["version"].default
    try:
        content = json.loads(text)
        version = content.get("version") if isinstance(content, dict) else None
        if not isinstance(version, int):
            raise ModelError(f"{path}: The file is damaged (version: It should be a whole number).")
        if version != known:
            raise ModelError(
                f"{path}: This release reads version {known} of the format, and not {version!r}. "
                "Upgrade exec_monitor."
            )
        return kind.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{'.'.join(map(str, first['loc'])) or 'content'}: {first['msg']}"
    except (ValueError, RecursionError) as error:
        problem = f"not JSON: {error}"
    raise ModelError(f"{path}: The file is damaged ({problem}).")
