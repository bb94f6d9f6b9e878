"""What validation tells of a model of any kind: its scores, the widths of its intervals, and its caveats."""

from dataclasses import replace

import numpy as np

from evoload import __version__
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.metrics import mae
from evoload.features.history import History
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.distribution.intervals import calibrate
from evoload.models.manifest import FORMAT_VERSION, Manifest
from evoload.models.model import Model


def facts_of(meter: Meter, history: History) -> dict[str, object]:
    floor = 0.0 if np.nanmin(history.actual) >= 0 else None
    readings = {"fitted_until": meter.end.to_pydatetime(), "data_hash": meter.fingerprint(), "floor": floor}
    return readings | {"format_version": FORMAT_VERSION}


def manifest_of(meter: Meter, validation: Backtest, name: str) -> Manifest:
    history = validation.windows.history
    calibration = calibrate(validation.windows, validation.actual - validation.forecasts[name], may_pull=name == NAME)
    learned = {"name": name, "task": history.task, "calibration": calibration, "validation": validation.scores()}
    return Manifest.model_validate({"evoload_version": __version__} | learned | facts_of(meter, history))


def with_error_ratios(model: Model, validation: Backtest) -> Model:
    """Measure how much smaller the errors get once the validation weeks are fitted on, and larger without weather."""
    seen = mae(validation.actual, model.serving.fitted.predict(validation.windows)) + 1e-12
    factors = {"in_sample_ratio": float(np.clip(mae(validation.actual, validation.forecasts[model.name]) / seen, 1, 2))}
    if model.manifest.task.known_ahead:
        blind = model.serving.fitted.predict(replace(validation.windows, blind=True))
        factors["without_weather"] = float(
            np.clip(mae(validation.actual, blind) / seen / factors["in_sample_ratio"], 1, 10)
        )
    calibration = model.manifest.calibration.model_copy(update=factors)
    return Model(model.manifest.model_copy(update={"calibration": calibration}), model.files)
