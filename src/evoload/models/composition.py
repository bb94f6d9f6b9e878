"""How every model is put together from its forecasters.

    ByOrigin: has the meter given no good reading for over 8 days?
      yes: the last good week
      no:  closures that the model has not learned, over
           a new level, where it has done better than the model (but a named model stays as published), over
           Chronos-2, mixed with
           ByLead: is the lead in the horizon at the usual gap?
             yes: the blend, a named model, the long-range model or a baseline, with its bands
             no:  the late model, with its bands

Inside a blend, ByWeather hands over to the no-weather model. What has no calendar is moved on every day off.
"""

from dataclasses import dataclass
from functools import partial

from evoload.evaluation.baselines import SameTime
from evoload.evaluation.protocol import Forecaster
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.models.closures import FromOrdinaryDays, TowardsDaysOff, every_day_off, unlearned_closures
from evoload.models.distribution.intervals import Calibrated, Calibration
from evoload.models.distribution.paths import Sampler, like_recent_errors
from evoload.models.distribution.simulation import Simulated, capped_paths
from evoload.models.fallback import FALLBACK, LastGoodWeek
from evoload.models.manifest import Manifest, NamedModelRecord
from evoload.models.new_level import FollowsNewLevel
from evoload.models.prediction import Prediction, Predictor
from evoload.models.pretrained.chronos import Chronos
from evoload.models.pretrained.forecaster import PretrainedForecaster
from evoload.models.pretrained.member import Mixed
from evoload.models.routing import ByLead, ByOrigin
from evoload.models.scenarios import LongRange


def compose(
    manifest: Manifest, usual: Forecaster, late: Forecaster, chronos: Chronos | None, meter: Meter
) -> tuple[Predictor, Sampler]:
    """What serves a meter, and what joins its errors into paths. `usual` and `late` are the manifest's, loaded."""
    fitted_until = meter.position(manifest.fitted_until)
    working, sampler = _own_forecasters(manifest, usual, late, fitted_until)
    if chronos is not None and manifest.pretrained is not None:
        weight = manifest.pretrained.weight
        working = Mixed(working, PretrainedForecaster(chronos), weight, manifest.name, manifest.fitted_until)
    if not manifest.task.is_long_range and not isinstance(manifest.forecaster, NamedModelRecord):
        working = FollowsNewLevel(working, manifest.calibration, fitted_until)
    working = TowardsDaysOff(working, manifest.calibration, partial(unlearned_closures, fitted_until))
    return ByOrigin(working, _fallback(manifest)), sampler


def _own_forecasters(
    manifest: Manifest, usual: Forecaster, late: Forecaster, fitted_until: int
) -> tuple[Predictor, Sampler]:
    floor = manifest.floor
    if isinstance(usual, LongRange):  # it serves every lead
        return Simulated(_WithEvenBands(usual, manifest.calibration), usual.paths, floor), usual.paths

    def calibrated(forecaster: Forecaster, calibration: Calibration) -> Calibrated:
        if isinstance(forecaster, SameTime):
            forecaster = FromOrdinaryDays(forecaster)
        return Calibrated(forecaster, calibration, floor, fitted_until, manifest.fallback_widening)

    def on_days_off(each: Calibrated, has_calendar: bool) -> Predictor:
        return each if has_calendar else TowardsDaysOff(each, each.calibration, every_day_off)

    near, far = calibrated(usual, manifest.calibration), calibrated(late, manifest.late_calibration)
    own = ByLead(
        on_days_off(near, manifest.forecaster.has_calendar), on_days_off(far, manifest.late.forecaster.has_calendar)
    )
    sampler = partial(like_recent_errors, near, far)
    if not manifest.task.is_long_range:
        return own, sampler
    simulate = partial(capped_paths, own, sampler, floor)
    return Simulated(own, simulate, floor), simulate


def _fallback(manifest: Manifest) -> Predictor:
    """Its bands go by last week's error on validation. The model's own would follow the broken readings."""
    size = max(manifest.validation[FALLBACK]["mae"] or 0.0, manifest.calibration.by_band[-1])
    calibration = manifest.calibration.model_copy(update={"by_band": (size,)})
    repeated = _WithEvenBands(FromOrdinaryDays(LastGoodWeek()), calibration)
    return TowardsDaysOff(repeated, calibration, every_day_off)


@dataclass(frozen=True)
class _WithEvenBands:
    forecaster: Forecaster
    calibration: Calibration

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        made = Prediction.of(self.forecaster.predict(windows), self.forecaster.name)
        return made._replace(offsets=self.calibration.even_offsets(windows)) if bands else made
