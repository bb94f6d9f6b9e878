"""From an entry of `train.learners` to a member of the blend that has yet to be fitted. It imports scikit-learn."""

import copy
import re
from collections.abc import Collection
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from evoload.core.config.learners import LearnerSpec
from evoload.core.errors import SettingsError
from evoload.core.workers import Failure
from evoload.models.learners.base import BlendMember
from evoload.models.learners.own import Learner
from evoload.models.learners.trust import check_loadable, import_allowed, save_learner

_ROWS = 20_000
"""Enough to learn from, and few enough for a forest of fully grown trees to be saved."""
_SLOW_ROWS = 5000
_SLOW_MODULES = ("sklearn.svm", "sklearn.neighbors", "sklearn.gaussian_process", "sklearn.kernel_ridge")
"""Their work grows with the square of the rows, or faster."""
_QUICK_MODULES = ("sklearn.linear_model", "sklearn.ensemble._hist_gradient_boosting", "lightgbm")
_RESERVED = r"(?i)seasonal|boosting|direct|no_weather|fleet_trees|late|(network|additive|kernel)(_\d+)?"


def unfitted_member(spec: LearnerSpec, seed: int, taken: Collection[str]) -> tuple[BlendMember, bytes]:
    """Its record, under a name that is not `taken`, and its file."""
    learner = _seeded_copy(_checked(spec), seed)
    stem = _name_of(learner)
    stem = f"own_{stem}" if re.fullmatch(_RESERVED, stem) else stem
    name, number = stem, 1
    while name.lower() in map(str.lower, taken):  # some file systems ignore case
        number += 1
        name = f"{stem}_{number}"
    content = save_learner(learner)
    check_loadable(name, content)
    return BlendMember(name=name, kind="own", seed=seed, rows=spec.rows or _most_rows(learner)), content


def _most_rows(learner: Any) -> int | None:
    """What the slowest of its parts can be fitted on. None is all the rows."""
    parts = [learner] if isinstance(learner, Learner) else [learner, *learner.get_params().values()]
    if any(type(part).__module__.startswith(_SLOW_MODULES) for part in parts):
        return _SLOW_ROWS
    return None if type(_innermost(learner)).__module__.startswith(_QUICK_MODULES) else _ROWS


def _checked(spec: LearnerSpec) -> Any:
    learner = _build(spec.model_dump()) if spec.instance is None else spec.instance
    name = type(learner).__name__
    if isinstance(learner, type):
        raise SettingsError(f"learners: {learner.__name__} is a class. Pass an instance: {learner.__name__}().")
    if spec.instance is not None and spec.options:
        raise SettingsError(f"learners: `options` go with a class's name. Pass them to {name} itself.")
    if isinstance(learner, Learner):
        return learner
    if not isinstance(learner, BaseEstimator):
        raise SettingsError(f"learners: {name} is no subclass of evoload.Learner or scikit-learn's BaseEstimator.")
    kind = get_tags(learner).estimator_type
    # The tag comes first: a stacking regressor may have no `predict` until it is fitted.
    if kind != "regressor" and (kind is not None or not hasattr(learner, "predict")):
        raise SettingsError(f"learners: {_name_of(learner)} is no regressor, and load is a number. Use a regressor.")
    return learner


def _build(value: Any) -> Any:
    """The same value, with an object in place of each `{class: ..., options: ...}` at any depth."""
    if type(value) in (list, tuple):
        return type(value)(map(_build, value))
    if not isinstance(value, dict):
        return value
    if "class" not in value:
        return {key: _build(each) for key, each in value.items()}
    spec = LearnerSpec.parse(value, "train.learners")
    module, _, name = spec.class_name.rpartition(".")
    try:
        kind = getattr(import_allowed(module), name)
    except Exception as error:  # the user's module may raise anything as it is imported
        raise SettingsError(
            f"train.learners: cannot import {spec.class_name!r} ({Failure.of(error).reason}). Write MODULE.CLASS, "
            "where the module is installed, or is a file beside params.yaml."
        ) from None
    if not (isinstance(kind, type) and (issubclass(kind, BaseEstimator | Learner) or module.startswith("sklearn."))):
        raise SettingsError(f"train.learners: {spec.class_name} is no subclass of evoload.Learner or BaseEstimator.")
    options = {key: _build(each) for key, each in spec.options.items()}
    try:
        return kind(**options)
    except Exception as error:
        raise SettingsError(f"train.learners: {name} cannot be made ({error}). Check its `options`.") from None


def _seeded_copy(learner: Any, seed: int) -> Any:
    """An unfitted copy that gives the same fit each time, on one thread. What the user has set stays."""
    try:
        fresh = copy.deepcopy(learner) if isinstance(learner, Learner) else clone(learner)
    except Exception as error:
        raise SettingsError(
            f"The learner {type(learner).__name__} cannot be copied or saved ({Failure.of(error).reason}). Let its "
            "`__init__` only keep plain arguments, under their own names."
        ) from None
    if isinstance(fresh, Learner):
        fresh.seed = seed
        return fresh
    for key, value in fresh.get_params().items():
        if value is None and key.endswith(("random_state", "n_jobs")):
            fresh.set_params(**{key: seed if key.endswith("random_state") else 1})
    if type(inner := _innermost(fresh)).__module__.startswith("lightgbm"):  # it would print, and choose by the clock
        inner.set_params(**{"verbose": -1, "deterministic": True} | inner.get_params())
    return fresh


def _innermost(learner: Any) -> Any:
    """The estimator that does the learning inside a pipeline or another of scikit-learn's wrappers."""
    if isinstance(learner, Pipeline):
        return _innermost(learner.steps[-1][1])
    given = learner.get_params(deep=False) if type(learner).__module__.startswith("sklearn.") else {}
    inner = given.get("regressor", given.get("estimator"))
    return learner if inner is None else _innermost(inner)


def _name_of(learner: Any) -> str:
    return "_".join(dict.fromkeys(type(each).__name__ for each in (learner, _innermost(learner))))
