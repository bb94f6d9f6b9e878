"""The late model, which forecasts at every gap up to the limit: a seasonal regression, and trees for weather.

A model is tuned at its usual gap. Spreading its training rows over eight days of leads would cost accuracy there, so
the leads outside that range have a model of their own.
"""

from dataclasses import dataclass, replace

import numpy as np

from evoload.core.config.settings import Settings
from evoload.evaluation.backtest import beside_baselines
from evoload.features.dataset import DatasetSpec
from evoload.features.seasonal import lead_band
from evoload.features.windows import sample_windows
from evoload.models.distribution.intervals import Calibration, calibrate
from evoload.models.learners.base import BlendMember
from evoload.models.manifest import BaselineRecord, BlendRecord, LateModel, Manifest
from evoload.models.model import Model
from evoload.training.common import FitInput, amended
from evoload.training.members import MemberJob, dataset_of

_ROWS, _TREES, _BIN_ROWS = 60_000, 120, 10_000
_LEAST_DAYS_FOR_TREES = 42


@dataclass(frozen=True)
class LateJob:
    """Fit the late model of a manifest. A baseline's is a baseline.

    Trees add nothing to the regression at these leads but the effect of weather, so only a blend with weather has them.
    """

    manifest: Manifest
    spec: DatasetSpec
    trees: int

    @classmethod
    def of(cls, manifest: Manifest, spec: DatasetSpec, settings: Settings) -> "LateJob":
        """The job for the readings of `spec`, with the same emphasis."""
        days = np.sum(~np.isnan(spec.history.actual)) / manifest.task.day_steps
        has_trees = manifest.members and manifest.task.known_ahead and days >= _LEAST_DAYS_FOR_TREES
        spec = replace(spec, rows=min(spec.rows, _ROWS), validate=False, late=True)
        return cls(manifest, spec, min(settings.train_budget.trees, _TREES) if has_trees else 0)

    def prepare(self) -> None:
        """It imports nothing slow."""

    def run(self) -> tuple[LateModel, dict[str, bytes]]:
        """Its record, and its files."""
        if self.manifest.baseline:
            return self._best_baseline(), {}
        rows = (dataset_of(self.spec) if self.trees else self.spec.build()).fit
        regression = rows.batch.regression
        errors = rows.target * regression.residual_scale
        calibration = calibrate(rows.batch.windows, errors, self.manifest.task.reach_steps)
        if not self.trees:
            record = BlendRecord(regression=regression, members=())
            return LateModel(forecaster=record, calibration=_widening(calibration)), {}
        trees = BlendMember(name="late", kind="boosting", weight=1, steps=self.trees, seed=self.spec.seed)
        record, gain = BlendRecord(regression=regression, members=(trees,)), self._gain_of_trees(calibration)
        files = MemberJob(trees, self.spec, bin_rows=_BIN_ROWS).run().files
        return LateModel(forecaster=record, calibration=_widening(calibration), gain=gain), files

    def _best_baseline(self) -> LateModel:
        history = self.spec.history
        allowed = ~np.isnan(history.scored)
        windows = sample_windows(history, allowed, self.spec.rows, self.spec.seed, late=True)
        backtest = beside_baselines(windows, allowed, {})
        name = backtest.best_baseline
        calibration = calibrate(windows, backtest.actual - backtest.forecasts[name], history.task.reach_steps)
        return LateModel(forecaster=BaselineRecord(name=name), calibration=_widening(calibration))

    def _gain_of_trees(self, regression: Calibration) -> float:
        """The trees' errors on their own rows are too small to go by. The regression's are not, as it has few weights.

        So the trees are taken to improve on it as much as the whole blend did on validation, at the usual gap.
        """
        bands = lead_band(self.manifest.task.leads)
        blend, alone = (np.array(each.by_band)[bands].mean() for each in (self.manifest.calibration, regression))
        return float(np.clip(blend / alone, 0.3, 1.0))


def with_late_model(work: FitInput, model: Model) -> Model:
    """Fit the late model in this process. That suits only one with no trees, which needs no worker."""
    late, _ = LateJob.of(model.manifest, work.dataset_spec(), work.settings).run()
    return amended(model, late=late)


def _widening(calibration: Calibration) -> Calibration:
    """Errors never shrink with the lead, whatever a sample says."""
    by_band = np.maximum.accumulate(calibration.by_band)
    return calibration.model_copy(update={"by_band": tuple(by_band.tolist())})
