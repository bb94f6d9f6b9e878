"""The distribution of a forecast of over a week. It is read from simulated paths, which have a ceiling.

Without one, the highest of thousands of random errors would be more than a site's plant can draw.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.features.windows import Windows
from evoload.models.distribution.knots import KNOTS, around_zero
from evoload.models.distribution.paths import Distribution, Sampler, usual_draws
from evoload.models.prediction import Prediction, Predictor

_MOST_DRAWS = 1024
_MEAN_TOLERANCE = 0.01
"""A share of the forecast by which the mean of the paths may miss it, as sampling alone can do that."""
_LEAST_KEPT = 0.5
"""The paths are scaled down to no less than this, or a forecast of zero would have no band."""
_SEASON_DAYS = 31
_SPREAD = 0.15
"""How far a season's highest reading differs from year to year, as a share of it."""
_LEAST_ROOM = 0.15
"""The ceiling is at least this share above the load without any error."""
_KEPT_ABOVE = 0.02
"""Share of the excess over the ceiling that is kept, so that each path has a single peak."""


@dataclass(frozen=True)
class Simulated:
    """A forecast with the quantiles of simulated paths, in kW, whose mean is that forecast."""

    point: Predictor
    simulate: Sampler
    floor: float | None

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        made = self.point.forecast(windows, bands=False)
        if not bands:
            return made
        knots = np.stack([self._knots(one, mean) for one, mean in zip(windows.singly(), made.mean, strict=True)])
        return made._replace(offsets=around_zero(knots - made.mean[..., None]))

    def _knots(self, one: Windows, forecast: np.ndarray) -> np.ndarray:
        """The floor, the ceiling and skewed errors all move the paths' mean, so it is brought back to the forecast."""
        paths = self.simulate(one, usual_draws(len(forecast), _MOST_DRAWS), 0)
        week = 7 * one.history.task.day_steps  # an interval alone has too few real days behind its paths
        mean, forecast = (
            pd.Series(each).rolling(week, 1, True).mean().to_numpy() for each in (paths.mean(axis=1), forecast)
        )
        knots, margin = np.quantile(paths, KNOTS, axis=1), _MEAN_TOLERANCE * np.abs(forecast)
        wanted = np.clip(mean, forecast - margin, forecast + margin)
        if self.floor is None:
            return (knots + wanted - mean).T
        return (knots * np.maximum(wanted / np.where(mean > 0, mean, 1), _LEAST_KEPT)).T


def capped_paths(
    own: Predictor, sampler: Sampler, floor: float | None, one: Windows, count: int, seed: int
) -> np.ndarray:
    """The paths of a forecaster that has bands of its own, under the ceiling."""
    made = own.forecast(one, bands=True)
    forecast = made.mean[0, :, None]
    paths = Distribution(forecast + made.offsets[0], floor, one, sampler).paths(count, seed)
    return under_ceiling(one, paths, forecast)


def under_ceiling(one: Windows, paths: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """`paths` is (leads, draws), and `exact` the same without errors. A path that runs high has a higher ceiling."""
    level, highest = paths.mean(axis=0), _highest_of_season(one, exact.mean(axis=1))[:, None]
    scores = (level - level.mean()) / max(float(level.std()), 1e-12)
    ceiling = np.fmax(highest + _SPREAD * np.abs(highest) * scores, exact + _LEAST_ROOM * np.abs(exact))
    return paths - (1 - _KEPT_ABOVE) * np.maximum(paths - ceiling, 0)


def _highest_of_season(one: Windows, forecast: np.ndarray) -> np.ndarray:
    """For each lead, the highest reading of the month around that date a year before, or else of the latest month.

    It is raised by as much as the forecast's level is above that month's.
    """
    day, origin = one.history.task.day_steps, int(one.origins[0])
    year, span = 364 * day, _SEASON_DAYS * day
    at = one.targets[0] - year * (1 + (one.targets[0] - origin) // year)
    past = pd.Series(one.history.scored[:origin])
    months, latest = past.rolling(span, center=True, min_periods=span // 4), past.dropna().tail(span)
    highest = months.max().reindex(at).fillna(latest.max()).to_numpy()
    level = months.mean().reindex(at).fillna(latest.mean()).to_numpy()
    coming = pd.Series(forecast).rolling(span, center=True, min_periods=1).mean().to_numpy()
    return highest * np.fmax(coming / np.where(level > 0, level, np.nan), 1)
