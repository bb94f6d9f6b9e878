"""The user's own learners: made from the settings, checked before a fit, and sent to its workers.

scikit-learn and skops are imported only where there is such a learner.
"""

import copy
import re
import sys
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evoload.core.config.learners import LearnerSpec, allow_learners
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.workers import Failure
from evoload.features.dataset import DatasetSpec
from evoload.models.learners import load_member
from evoload.models.learners.base import BlendMember, Files
from evoload.models.learners.own import Learner
from evoload.models.manifest import BaselineRecord
from evoload.models.model import Model
from evoload.training.common import FitInput
from evoload.training.members import Fitted, MemberJob

_ROWS, _TRIAL_ROWS = 20_000, 1000
_ROWS_BY_MODULE = {
    **dict.fromkeys(("sklearn.svm", "sklearn.neighbors", "sklearn.gaussian_process", "sklearn.kernel_ridge"), 5000),
    **dict.fromkeys(("sklearn.linear_model", "sklearn.ensemble._hist_gradient_boosting", "lightgbm"), None),
}
"""The work of the first grows with the square of the rows or faster. The others are quick enough for all rows."""
_RESERVED = ("seasonal", "boosting", "network", "additive", "kernel", "no_weather", "fleet_trees", "late")


@dataclass(frozen=True)
class OwnLearners:
    members: tuple[BlendMember, ...] = ()
    files: Files = field(default_factory=dict)
    """Each learner before its fit. A model keeps these, so that it can be fitted again without the settings."""

    @classmethod
    def of(cls, settings: Settings, champion: Model | None = None) -> "OwnLearners":
        """Those of the settings, or else those that the champion has tried. It refuses one that cannot be saved."""
        if not settings.train.learners:
            return cls._tried_by(champion) if champion else cls()
        from evoload.models.learners.trust import check_loadable, save_learner

        allow_learners(settings.train.learners)
        members, files, seed, taken = [], {}, settings.forecast.seed, Counter[str]()
        for spec in settings.train.learners:
            learner = _seeded_copy(_checked(spec), seed)
            name = _name_of(learner)
            taken[name.lower()] += 1  # some file systems ignore case
            number = f"_{taken[name.lower()]}" if taken[name.lower()] > 1 else ""
            member = BlendMember(name=name + number, kind="own", seed=seed, rows=spec.rows or _rows_for(learner))
            files[member.start_file] = save_learner(learner)
            check_loadable(member.name, files[member.start_file])
            members.append(member)
        return cls(tuple(members), files)

    @classmethod
    def _tried_by(cls, model: Model) -> "OwnLearners":
        record = model.manifest.forecaster
        tried = record.tried if isinstance(record, BaselineRecord) else model.manifest.members
        members = tuple(member for member in tried if member.kind == "own")
        return cls(members, {member.start_file: model.files[member.start_file] for member in members})

    def jobs(self, spec: DatasetSpec, keep_files: bool = True) -> list[MemberJob]:
        return [MemberJob(member, spec, keep_files, given=for_worker(member, self.files)) for member in self.members]

    def try_out(self, work: FitInput) -> list[Fitted]:
        """Fit each on a few rows, save it and load it, so that a fault shows before the long steps."""
        if not self.members:
            return []
        from evoload.models.learners.trust import check_loadable

        spec, fits = work.dataset_spec(_TRIAL_ROWS), []
        for member, fit in zip(self.members, work.run(self.jobs(spec), "trying your learners"), strict=True):
            if isinstance(fit, Failure):
                raise SettingsError(
                    f"The learner {member.name} failed on a sample of the rows ({fit.reason}). Check its options. It "
                    "gets standardised inputs, and its target, the seasonal regression's error, can be negative."
                )
            check_loadable(member.name, fit.files[member.file])
            loaded = load_member(member, fit.files).correction(spec.validation_rows(fit.regression).batch)
            if not np.allclose(loaded, np.asarray(fit.validation), atol=1e-4):
                raise SettingsError(
                    f"The learner {member.name} predicts otherwise once it is saved and loaded. Keep all that it "
                    "learns in its attributes, and draw no random numbers in `predict`."
                )
            fits.append(fit)
        return fits

    def notes(self) -> list[str]:
        if not self.members:
            return []
        from evoload.models.learners.trust import own_modules

        return [
            f"{member.name} is defined in a script or notebook, so the saved model forecasts only where it is defined "
            "again. Move it to a module to use it elsewhere."
            for member in self.members
            if "__main__" in own_modules(self.files[member.start_file])
        ]


def for_worker(member: BlendMember, files: Files) -> bytes:
    """A learner before its fit, with the code of the user's classes, which a worker may be unable to import."""
    import cloudpickle

    from evoload.models.learners.trust import load_learner, own_modules

    learner = load_learner(files[member.start_file])
    modules = [sys.modules[name] for name, file in own_modules(files[member.start_file]).items() if file]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    return bytes(cloudpickle.dumps(learner))


def _checked(spec: LearnerSpec) -> Any:
    from sklearn.base import BaseEstimator, is_classifier, is_clusterer, is_outlier_detector

    learner = _build(spec.model_dump(include={"class_name", "options"})) if spec.instance is None else spec.instance
    name = type(learner).__name__
    if isinstance(learner, type):
        raise SettingsError(f"learners: {learner.__name__} is a class. Pass an instance: {learner.__name__}().")
    if spec.instance is not None and spec.options:
        raise SettingsError(f"learners: `options` go with a class's name. Pass them to {name} itself.")
    if isinstance(learner, Learner):
        return learner
    if not isinstance(learner, BaseEstimator):
        raise SettingsError(
            f"learners: a {name} is no learner. Subclass evoload.Learner or scikit-learn's BaseEstimator."
        )
    if not hasattr(learner, "predict") or any(
        test(learner) for test in (is_classifier, is_clusterer, is_outlier_detector)
    ):
        raise SettingsError(f"learners: {_name_of(learner)} is no regressor, and load is a number. Use a regressor.")
    return learner


def _build(value: Any) -> Any:
    """The same value, with an object in place of each `{class: ..., options: ...}` at any depth."""
    from sklearn.base import BaseEstimator

    from evoload.models.learners.trust import import_allowed

    if isinstance(value, list):
        return [_build(each) for each in value]
    if not (isinstance(value, dict) and "class" in value):
        return value
    spec = LearnerSpec.parse(value, "train.learners")
    module, _, name = spec.class_name.rpartition(".")
    try:
        kind = getattr(import_allowed(module), name)
    except Exception as error:  # the user's module may raise anything as it is imported
        raise SettingsError(
            f"train.learners: cannot import {spec.class_name!r} ({Failure.of(error).reason}). Write MODULE.CLASS, where "
            "the module is installed, or is a file beside params.yaml."
        ) from None
    if not (isinstance(kind, type) and (issubclass(kind, BaseEstimator | Learner) or module.startswith("sklearn."))):
        raise SettingsError(f"train.learners: {spec.class_name} is no subclass of evoload.Learner or BaseEstimator.")
    options = {key: _build(each) for key, each in spec.options.items()}
    try:
        return kind(**options)
    except Exception as error:
        raise SettingsError(f"train.learners: {name} cannot be made ({error}). Check its `options`.") from None


def _seeded_copy(learner: Any, seed: int) -> Any:
    """An unfitted copy that gives the same fit each time. A seed that the user has given stays."""
    from sklearn.base import clone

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
    defaults = {"random_state": seed, "n_jobs": 1}
    unset = [key for key, value in fresh.get_params().items() if value is None]
    return fresh.set_params(**{key: defaults[last] for key in unset if (last := key.split("__")[-1]) in defaults})


def _innermost(learner: Any) -> Any:
    """The estimator that does the learning inside a pipeline or another wrapper."""
    inner = learner.steps[-1][1] if type(learner).__name__ == "Pipeline" else None
    for attribute in ("regressor", "estimator") if type(learner).__module__.startswith("sklearn.") else ():
        inner = learner.get_params(deep=False).get(attribute, inner)
    return learner if inner is None else _innermost(inner)


def _name_of(learner: Any) -> str:
    name = "_".join(dict.fromkeys(type(each).__name__ for each in (learner, _innermost(learner))))
    return f"{name}_own" if re.sub(r"_\d+$", "", name.lower()) in _RESERVED else name


def _rows_for(learner: Any) -> int | None:
    module = type(_innermost(learner)).__module__
    return next((rows for prefix, rows in _ROWS_BY_MODULE.items() if module.startswith(prefix)), _ROWS)
