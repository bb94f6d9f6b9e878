"""A model as a folder: manifest.json, an ONNX graph for each learner, and each network's weights. No pickles."""

import hashlib
import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from evoload.core.errors import EvoloadError, IncompatibleModelError
from evoload.core.files import replacing
from evoload.migrations.model import upgrade_manifest
from evoload.models.manifest import FORMAT_VERSION, Manifest

MANIFEST = "manifest.json"
Form = TypeVar("Form", bound=BaseModel)

_DAMAGED = "Restore it from a copy, or fit the model again."
_WRITERS = {None: "`Model.save`", "split": "`evoload split fit`", "fleet": "`FleetModel.save`"}


def write_folder(folder: Path, manifest: BaseModel, files: dict[str, bytes]) -> None:
    """Save in one step. A folder is replaced only if it holds a model and nothing else."""
    refuse_other_folder(folder)
    write_files(folder.resolve(), MANIFEST, manifest.model_copy(update={"files": hashes_of(files)}), files)


def hashes_of(files: dict[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def write_files(folder: Path, index_name: str, index: BaseModel, files: dict[str, bytes]) -> None:
    """Replace a folder, in one step, by `files` and their `index` as JSON."""
    with replacing(folder) as draft:
        draft.mkdir()
        (draft / index_name).write_text(index.model_dump_json(indent=1), "utf-8")
        for name, content in files.items():
            (draft / name).write_bytes(content)


def refuse_other_folder(folder: Path) -> None:
    if folder.exists() and not _holds_only_a_model(folder):
        raise EvoloadError(f"{folder} holds other things than an evoload model. Choose a new or empty folder.")


def _holds_only_a_model(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    names = {path.name for path in folder.iterdir()}
    try:
        return not names or names <= {MANIFEST, *json.loads((folder / MANIFEST).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return False


def read_folder(folder: Path) -> tuple[Manifest, dict[str, bytes]]:
    manifest = read_manifest(folder, Manifest, FORMAT_VERSION)
    needed = [*manifest.forecaster.needed_files, *manifest.late.forecaster.needed_files]
    return manifest, read_files(folder, manifest.files, needed)


def read_manifest(folder: Path, form: type[Form], newest: int, kind: str | None = None) -> Form:
    """`kind` is None for a load forecaster."""
    if not (folder / MANIFEST).is_file():
        raise IncompatibleModelError(f"{folder} has no {MANIFEST}. Give the folder that {_WRITERS[kind]} wrote.")
    try:
        values = json.loads((folder / MANIFEST).read_bytes())
        version, is_ours = values["format_version"], values.get("kind") == kind
        values = upgrade_manifest(values) if kind is None and is_ours else values
        manifest = form.model_validate(values) if is_ours and version <= newest else None
    except (ValueError, KeyError, TypeError) as error:
        raise IncompatibleModelError(f"{folder / MANIFEST} is damaged. {_DAMAGED}") from error
    if not is_ours:
        raise IncompatibleModelError(f"{folder} is another kind of model. Give a folder that {_WRITERS[kind]} wrote.")
    if manifest is None:
        raise IncompatibleModelError(
            f"{folder} has format version {version}, and this evoload reads up to {newest}. Upgrade evoload."
        )
    return manifest


def read_files(folder: Path, hashes: dict[str, str], needed: list[str]) -> dict[str, bytes]:
    files = {}
    for name in sorted({*hashes, *needed}):
        path = folder / Path(name).name
        files[name] = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(files[name]).hexdigest() != hashes.get(name):
            raise IncompatibleModelError(f"{path} is missing or damaged. {_DAMAGED}")
    return files
