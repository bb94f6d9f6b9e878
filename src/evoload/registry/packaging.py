"""What a registered version needs to be used without evoload: its code, its requirements and a description."""

import io
import json
import zipfile
from collections.abc import Mapping
from functools import cache
from importlib.metadata import packages_distributions, version
from pathlib import Path
from typing import Any

from evoload.core.durations import format_duration
from evoload.core.files import write_bytes
from evoload.core.wording import number
from evoload.models.model import Model
from evoload.registry.pyfunc import LEARNER_MODULES

LOADER = "evoload_loader"

_LOADER_SOURCE = '''"""Loads an evoload model: with evoload if it is installed, or else with the copy here."""

import sys
from importlib.util import find_spec
from pathlib import Path


def _load_pyfunc(path):
    if find_spec("evoload") is None:
        sys.path.append(str(Path(__file__).with_name("evoload.zip")))
    from evoload.registry.pyfunc import _load_pyfunc

    return _load_pyfunc(path)
'''
_LIBRARIES = ("holidays", "numpy", "onnxruntime", "pandas", "pydantic", "pyyaml", "scipy", "tzdata")
_CARRIED = (
    "__init__.py",
    "core/**/*.py",
    "evaluation/*.py",
    "features/**/*.py",
    "meter/*.py",
    "meter/screen/*.py",
    "migrations/__init__.py",
    "migrations/model.py",
    "models/**/*.py",
    "models/distribution/*.json",
    "registry/__init__.py",
    "registry/pyfunc.py",
)
"""The code that loads a model and forecasts with it. Reading files, training and serving are left behind."""
_PERIODS = {"test": "the test period", "promotion": "the held-out readings"}


def requirements(model: Model) -> list[str]:
    """The libraries that its forecast needs, at the versions in use. evoload is not among them: it is carried."""
    names = set(_LIBRARIES)
    if (modules := _modules_of_learners(model)) is not None:
        names |= {"lightgbm", "scikit-learn", "skops"}
        for module in (module for module, file in modules.items() if file is None):
            names.update(packages_distributions().get(module.partition(".")[0], ()))
    return [_pinned(name) for name in sorted(names - {"evoload"})]


@cache
def _pinned(name: str) -> str:
    return f"{name}=={version(name)}"


def write_code(model: Model, folder: Path) -> list[str]:
    """Fill a new folder with the loader, evoload's own code, and that of the user's learners. Returns its entries."""
    files = {f"{LOADER}.py": _LOADER_SOURCE.encode(), "evoload.zip": _archive()}
    if modules := _modules_of_learners(model):
        modules.pop("__main__", None)  # importing a script would run it
        files |= {f"{name.replace('.', '/')}.py": file.read_bytes() for name, file in modules.items() if file}
        files[LEARNER_MODULES] = json.dumps({name: file is not None for name, file in modules.items()}).encode()
    for name, content in files.items():
        write_bytes(folder / name, content)
    return [str(each) for each in folder.iterdir()]


def _modules_of_learners(model: Model) -> dict[str, Path | None] | None:
    """Each module that the user's own learners need, with its file unless it is installed. None if there are none."""
    own = [member for member in model.manifest.members if member.kind == "own" and member.is_learner]
    if not own:
        return None
    from evoload.models.learners.trust import own_modules  # it imports scikit-learn

    return {name: file for member in own for name, file in own_modules(model.files[member.file]).items()}


def describe(model: Model, site: str, metrics: Mapping[str, Any]) -> str:
    """A model's site, task and scores, in Markdown.

    Args:
        model: The model.
        site: The name of its meter.
        metrics: What is logged with it. Under `test` or `promotion` are the scores of each model there, by name.
    """
    manifest, task = model.manifest, model.manifest.task
    inputs = ", ".join(map(_literal, ["load_kw", *task.known_ahead, *task.sensors]))
    lines = [
        f"Forecasts the load of {_literal(site)} ({task.timezone}) in kW, {format_duration(task.horizon)} ahead in "
        f"steps of {format_duration(task.step)}.",
        "",
        f"- Model: {manifest.describe()}",
        f"- Inputs: {inputs}; holidays: {task.country or 'none'}",
        f"- Fitted on readings until {manifest.fitted_until.isoformat()}",
    ]
    periods = {words: metrics[key] for key, words in _PERIODS.items() if metrics.get(key)}
    for words, scores in (periods or {"validation": manifest.validation}).items():
        errors = [f"{name} {number(each.get('rmse'))}" for name, each in scores.items() if isinstance(each, Mapping)]
        lines.append(f"- RMSE in kW on {words}: {', '.join(errors)}")
    return "\n".join(lines)


def _literal(text: str) -> str:
    return "`" + " ".join(text.replace("`", "'").split())[:100] + "`"


@cache
def _archive() -> bytes:
    package, buffer = Path(__file__).parents[1], io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(file for pattern in _CARRIED for file in package.glob(pattern)):
            archive.writestr(file.relative_to(package.parent).as_posix(), file.read_bytes())
    return buffer.getvalue()
