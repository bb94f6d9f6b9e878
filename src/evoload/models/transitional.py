# type: ignore
"""TRANSITIONAL: the old names, until their callers have moved."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from evoload.models.composition import compose
from evoload.models.distribution.knots import knots_about
from evoload.models.distribution.paths import Distribution
from evoload.models.period import stamps_of, window_for
from evoload.models.routing import from_last_reading


class Old:
    def __init__(self, model):
        self.model, self.serving, self.forecaster, self.name = model, self, self, model.name
        self.late_calibration = model.manifest.late_calibration

    fitted = property(lambda self: self.model._forecasters[0])
    missing_weights = property(lambda self: self.model.missing_weights)

    def _parts(self, meter):
        return compose(self.model.manifest, *self.model._forecasters, self.model._chronos, meter)

    def predict(self, windows):
        meter = SimpleNamespace(position=windows.history.position)
        return self._parts(meter)[0].working.forecast(windows, False).mean

    def offsets(self, meter, windows):
        return self._parts(meter)[0].forecast(windows, True).offsets

    def windows_for(self, meter, history=None, start=None, day=None):
        meter, history = self.model.prepare(meter) if history is None else (meter, history)
        return meter, from_last_reading(meter, window_for(meter, history, start, day))

    def points(self, meter, windows):
        return pd.DataFrame({"timestamp": stamps_of(meter, windows)})

    def paths(self, meter, one):
        (predictor, sampler), floor = self._parts(meter), self.model.manifest.floor
        made = predictor.forecast(one, True)
        return Distribution(knots_about(made.mean[0], made.offsets[0], floor), floor, one, sampler).usual_paths

    def point_forecasts(self, meter, windows):
        served, targets, leads = self.model.serve(meter, windows), windows.targets.ravel(), windows.leads.shape[1]
        grid = meter.grid(max(0, int(targets.max(initial=0)) + 1 - len(meter)))
        columns = {"timestamp": grid[targets], "forecast": served.forecast.ravel()}
        columns |= {"model": np.repeat(served.labels, leads), "origin": grid[np.repeat(windows.starts, leads)]}
        return pd.DataFrame(columns | {"actual": np.append(meter.load.to_numpy(), np.nan).take(targets, mode="clip")})

    def forecast_prepared(self, meter, history):
        return self.model.predict(meter, history).table()
