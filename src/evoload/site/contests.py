"""From which origins, and on which readings, a candidate is held against the champion and the baselines."""

import numpy as np

from evoload.evaluation.backtest import Backtest, backtest, daily_windows
from evoload.evaluation.quantiles import LEVELS
from evoload.features.windows import whole_horizon
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.models.fallback import input_is_broken
from evoload.models.model import Model
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.drift import WATCHED_DAYS
from evoload.site.promotion import CHAMPION

_ORIGINS_A_DAY = 4
"""A few days give too few forecasts to judge by, if there is only one a day."""


def contest(meter: Meter, challenger: Model, champion: Model | None, start: int, end: int) -> Backtest:
    """Score between two positions, on readings that neither was fitted on. A champion that has seen all is left out."""
    history = challenger.prepare(meter)[1]
    models = {challenger.name: challenger}
    if champion is not None:
        unseen = max(start, meter.position(champion.manifest.fitted_until))
        if np.sum(~np.isnan(history.scored[unseen:end])) >= min(history.task.day_steps, (end - start) // 2):
            start = unseen
            models[CHAMPION] = champion
    windows, scored = daily_windows(history, start, end)
    return score_as_served(meter, models, windows.starts, scored)


def recent_contest(meter: Meter, challenger: Model | None, champion: Model | None, start: int) -> Backtest:
    """Score from position `start` to the meter's end, on sound readings."""
    models = ({challenger.name: challenger} if challenger else {}) | ({CHAMPION: champion} if champion else {})
    history = next(iter(models.values())).prepare(meter)[1]
    task = history.task
    stride = task.day_steps if task.is_long_range else min(task.horizon_steps, max(task.day_steps // _ORIGINS_A_DAY, 1))
    starts = np.arange(max(start, task.gap_steps + 1), len(meter), stride)
    broken = input_is_broken(whole_horizon(history, starts))  # there the fallback serves, whoever is champion
    return score_as_served(meter, models, starts if broken.all() else starts[~broken], history.flags == GOOD)


def last_weeks(meter: Meter, champion: Model) -> Backtest:
    """The champion beside the baselines, on those of the monitor's weeks that it was not fitted on."""
    watched = len(meter) - WATCHED_DAYS * champion.manifest.task.day_steps
    return recent_contest(meter, None, champion, max(meter.position(champion.manifest.fitted_until), watched))


def score_as_served(meter: Meter, models: dict[str, Model], starts: np.ndarray, scored: np.ndarray) -> Backtest:
    """The backtest, with the weather that serving has. Bands are scored only where there are two models."""
    is_blind = any(serves_without_weather(model, meter) for model in models.values())
    levels = LEVELS if len(models) > 1 else None
    return backtest(models, meter, starts, scored, weather="none" if is_blind else "known", levels=levels)
