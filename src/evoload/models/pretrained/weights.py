"""Where a pretrained model's weights are: in a folder, or in the Hugging Face cache. Only a fit downloads them."""

import hashlib
import os
import sys
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from evoload.core.errors import PretrainedError
from evoload.core.quiet import quiet_environment
from evoload.models.pretrained.chronos import CONFIG, WEIGHTS, Chronos

FOLDER_VARIABLE = "EVOLOAD_PRETRAINED"


class PretrainedSource(BaseModel, frozen=True):
    """Which weights a model was fitted with."""

    name: str
    """The model's name on the hub, or the full path of a folder."""
    revision: str
    """The hub's commit; for a folder, the same as `sha256`."""
    sha256: str

    @property
    def remedy(self) -> str:
        folder = f"name a folder that holds them in {FOLDER_VARIABLE}"
        if self.revision == self.sha256:
            return f"Put them back in {self.name}, or {folder}."
        return f"Run `hf download {self.name} --revision {self.revision}`, or {folder}."


def fetch(name: str) -> PretrainedSource:
    """Find the weights for a fit, and download them if this machine has none."""
    folder = Path(name).expanduser()
    if folder.is_dir():
        _open(folder := folder.resolve(), name)
        return PretrainedSource(name=str(folder), revision=_digest(folder), sha256=_digest(folder))
    if name.count("/") != 1 or name.startswith(("/", ".", "~")):
        raise PretrainedError(f"{name} is no folder. Give one with {WEIGHTS}, or a name such as amazon/chronos-2.")
    _open(folder := _cached(name, None) or _download(name), name)
    return PretrainedSource(name=name, revision=folder.name, sha256=_digest(folder))


def find(source: PretrainedSource) -> Chronos | None:
    """The very weights that a model was fitted with, if they are on this machine."""
    own = Path(source.name) if source.revision == source.sha256 else _cached(source.name, source.revision)
    for folder in map(Path, filter(None, [own, os.environ.get(FOLDER_VARIABLE)])):
        try:
            if _digest(folder) == source.sha256:
                return _network(folder, source.sha256)
        except (OSError, ValueError):
            continue
    return None


def _open(folder: Path, name: str) -> Chronos:
    try:
        return _network(folder, _digest(folder))
    except (OSError, ValueError) as error:
        why = f"it has no readable {CONFIG} and {WEIGHTS}" if isinstance(error, OSError) else error
        raise PretrainedError(f"{name} cannot be used: {why}. Give amazon/chronos-2, or a copy of it.") from error


def _cached(name: str, revision: str | None) -> Path | None:
    quiet_environment()
    try:
        from huggingface_hub import try_to_load_from_cache

        paths = [try_to_load_from_cache(name, file, revision=revision) for file in (CONFIG, WEIGHTS)]
    except (ImportError, ValueError):  # a logged model may be served where the hub's client is not installed
        return None
    return Path(str(paths[0])).parent if all(isinstance(path, str) for path in paths) else None


def _download(name: str) -> Path:
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_download, hf_hub_url

    try:
        if b"Chronos2Model" not in Path(str(hf_hub_download(name, CONFIG))).read_bytes():
            raise PretrainedError(f"{name} is not a Chronos-2 model. Give amazon/chronos-2, or a copy of it.")
        megabytes = round((get_hf_file_metadata(hf_hub_url(name, WEIGHTS)).size or 0) / 1e6)
        print(f"  Downloading {name} ({megabytes:,} MB) to {constants.HF_HUB_CACHE}, once.", file=sys.stderr)
        return Path(str(hf_hub_download(name, WEIGHTS))).parent
    except PretrainedError:
        raise
    except Exception as error:  # the client lets through its own errors, those of its transport, and the disk's
        status = getattr(getattr(error, "response", getattr(error.__cause__, "response", None)), "status_code", None)
        why = f"the hub answered {status}" if status else getattr(error, "strerror", None) or "the hub is out of reach"
        raise PretrainedError(
            f"{name} is no folder, and could not be downloaded: {why}. Check the name and the network, or give a "
            "folder that holds the weights."
        ) from error


def _digest(folder: Path) -> str:
    facts = (folder / WEIGHTS).stat()
    return _digest_of(folder / WEIGHTS, facts.st_size, facts.st_mtime_ns)


@lru_cache(maxsize=8)
def _digest_of(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=2)
def _network(folder: Path, digest: str) -> Chronos:
    return Chronos(folder)
