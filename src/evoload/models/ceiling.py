"""A ceiling on paths of over a week. The highest of thousands of random errors is more than a site's plant can draw."""

import numpy as np
import pandas as pd

from evoload.features.windows import Windows

_SEASON_DAYS = 31
_SPREAD = 0.15
"""How far a season's highest reading differs from year to year, as a share of it."""
_LEAST_ROOM = 0.15
"""The ceiling is at least this share above the load without any error."""
_KEPT_ABOVE = 0.02
"""Of what passes the ceiling, so that a path still has one highest interval."""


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
