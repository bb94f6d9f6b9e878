"""The user's own learners: made from the settings, checked before a fit, and sent to its workers.

scikit-learn and skops are imported only where there is such a learner.
"""

import sys
from dataclasses import dataclass, field

import numpy as np

from evoload.core.config.learners import allow_learners
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.workers import Failure
from evoload.features.dataset import DatasetSpec
from evoload.models.learners.base import BlendMember, Files
from evoload.models.learners.own import OwnMember
from evoload.models.manifest import BaselineRecord
from evoload.models.model import Model
from evoload.training.common import FitInput
from evoload.training.members import Fitted, MemberJob

_TRIAL_ROWS = 1000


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
        from evoload.training.own_settings import unfitted_member

        allow_learners(settings.train.learners)
        members: list[BlendMember] = []
        files = {}
        for spec in settings.train.learners:
            member, content = unfitted_member(spec, settings.forecast.seed, [each.name for each in members])
            members.append(member)
            files[member.start_file] = content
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
        from evoload.models.learners.trust import check_loadable, load_learner

        spec, fits = work.dataset_spec(_TRIAL_ROWS), []
        for member, fit in zip(self.members, work.run(self.jobs(spec), "trying your learners"), strict=True):
            if isinstance(fit, Failure):
                raise SettingsError(
                    f"The learner {member.name} failed on a sample of the rows ({fit.reason}). Check its options. It "
                    "gets standardised inputs, and its target, the seasonal regression's error, can be negative."
                )
            check_loadable(member.name, fit.files[member.file])
            saved = OwnMember(load_learner(fit.files[member.file]))
            loaded = saved.correction(spec.validation_rows(fit.regression).batch)
            if not np.allclose(loaded, np.asarray(fit.validation), atol=1e-4):
                raise SettingsError(
                    f"The learner {member.name} predicts otherwise once it is saved and loaded. Keep all that it "
                    "learns in its attributes, and draw no random numbers in `predict`."
                )
            fits.append(fit)
        return fits

    def untried_notes(self) -> list[str]:
        return [f"The history is too short to weigh {member.name}, so it takes no part." for member in self.members]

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
