"""A user's learner as a skops file, and the rule for which of the classes that such a file names may be used.

A file can name any class or function, so its word is never enough to import or to call one. A class of the user's is
used only if the user has imported it, or has named its module in `train.learners`.
"""

import sys
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any
from zipfile import ZIP_DEFLATED

import skops.io
from sklearn.base import BaseEstimator

from evoload.core.config.learners import ALLOWED_MODULES
from evoload.core.errors import IncompatibleModelError, SettingsError
from evoload.core.wording import listed
from evoload.models.learners.own import Learner

# skops itself trusts scikit-learn's estimators and NumPy's arrays. These are the parts of fitted estimators.
# A name that ends in a dot stands for all that its module or package defines.
_SAFE_NAMES = (
    "collections.OrderedDict",
    "collections.defaultdict",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMRegressor",
    "numpy.dtype",
    "numpy.mean",
    "numpy.median",
    "scipy._lib.array_api_compat.numpy._aliases.asarray",
    "scipy.interpolate._bsplines.BSpline",
    "sklearn._loss.",
    "sklearn.ensemble._hist_gradient_boosting.",
    "sklearn.feature_selection.",
    "sklearn.gaussian_process.kernels.",
    "sklearn.metrics.",
    "sklearn.model_selection._split.",
    "sklearn.neighbors.",
    "sklearn.neural_network.",
    "sklearn.tree._tree.",
    "sklearn.utils._bunch.",
)
_REMEDY = (
    "It may hold numbers, text, lists, dicts, NumPy's arrays and elementwise functions, and scikit-learn estimators. "
    "Write any other function as a transformer class, and define each class at the top level of a module or script."
)


def save_learner(learner: Any) -> bytes:
    try:
        return bytes(skops.io.dumps(learner, compression=ZIP_DEFLATED, compresslevel=1))
    except Exception as error:  # skops calls the objects' own methods, which may raise anything
        cause = f"{type(error).__name__}: {error}"
        raise SettingsError(f"The learner {type(learner).__name__} cannot be saved ({cause}). {_REMEDY}") from None


def check_loadable(name: str, content: bytes) -> None:
    if names := untrusted_names(content):
        raise SettingsError(
            f"The learner {name} cannot be saved without pickle: it holds {listed(names, 3)}. {_REMEDY}"
        )


def load_learner(content: bytes) -> Any:
    if names := untrusted_names(content):
        raise IncompatibleModelError(
            f"The model has a learner that needs {listed(names, 3)}, and evoload imports no code that only a model's "
            "files name. In Python, import or define it before you use the model. In a project or a fleet, name its "
            "class under `train.learners`."
        )
    try:
        return skops.io.loads(content, trusted=skops.io.get_untrusted_types(data=content))
    except Exception as error:  # skops calls the objects' own methods, which may raise anything
        raise IncompatibleModelError(
            f"A learner of the model cannot be loaded ({type(error).__name__}: {error}). Use the versions of its "
            "classes, scikit-learn and skops that fitted it, or fit the model again."
        ) from error


def untrusted_names(content: bytes) -> list[str]:
    """The classes and functions of a file that must not be used in this process."""
    found = {name: _find(name) for name in skops.io.get_untrusted_types(data=content)}
    classes = {name: each for name, each in found.items() if isinstance(each, type)}
    # A package that supplies an estimator also supplies its parts, as XGBoost does its Booster.
    packages = {_package(name) for name, each in classes.items() if issubclass(each, BaseEstimator | Learner)}
    packages -= {"evoload", "lightgbm", "sklearn"}
    return [
        name
        for name, each in found.items()
        if each is None
        or not (
            name.startswith(_SAFE_NAMES)
            or ALLOWED_MODULES.get(each.__module__)
            or (name in classes and _package(name) in packages)
        )
    ]


def own_modules(content: bytes) -> dict[str, Path | None]:
    """The modules that a file needs beside scikit-learn and LightGBM, each with its path unless it is installed."""
    names = [name for name in skops.io.get_untrusted_types(data=content) if not name.startswith(_SAFE_NAMES)]
    modules = {}
    for module in sorted({each.__module__ for each in map(_find, names) if each}):
        file = Path(getattr(sys.modules[module], "__file__", None) or "")
        is_installed = {"site-packages", "dist-packages"} & set(file.parts)
        modules[module] = file if file.is_file() and not is_installed else None
    return modules


def import_allowed(module: str) -> ModuleType:
    """Import a module that the user's settings name."""
    if (folder := ALLOWED_MODULES.get(module)) and folder not in sys.path:
        sys.path.append(folder)  # last, so that a project's own folders hide no library
    invalidate_caches()
    return import_module(module)


def _find(name: str) -> Any:
    """What a module defines under this name. None if that takes an import which nobody has allowed."""
    module, _, attribute = name.rpartition(".")
    # What is imported comes from the list above or from the settings, and never from the name itself.
    safe = [each.rpartition(".")[0] for each in _SAFE_NAMES if name.startswith(each)]
    allowed = [each for each in ALLOWED_MODULES if _package(each) == _package(name)]
    try:
        for each in safe or allowed:
            import_allowed(each)
    except ImportError:
        return None
    found = vars(sys.modules[module]).get(attribute) if module in sys.modules else None
    return found if getattr(found, "__module__", None) == module else None


def _package(name: str) -> str:
    return name.partition(".")[0]
