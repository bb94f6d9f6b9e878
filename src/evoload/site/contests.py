"""From which origins, and on which readings, a candidate is held against the champion and the baselines."""

from dataclasses import replace

import numpy as np

from evoload.evaluation.backtest import Backtest, beside_baselines, daily_windows
from evoload.evaluation.metrics import mean_pinball
from evoload.evaluation.quantiles import LEVELS
from evoload.features.windows import Windows, whole_horizon
from evoload.meter.meter import Meter
from evoload.meter.quality import GOOD, find_flags
from evoload.models.distribution.knots import normal_scores, values_at
from evoload.models.fallback import input_is_broken
from evoload.models.model import Model
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.drift import WATCHED_DAYS
from evoload.site.promotion import CHAMPION

_ORIGINS_A_DAY = 4


def contest(meter: Meter, challenger: Model, champion: Model | None, start: int, end: int) -> Backtest:
    """Score the models and the baselines between two positions, on readings that neither model was fitted on.

    The champion is left out if it was fitted on the whole period.
    """
    history, models = challenger.prepare(meter)[1], {challenger.name: challenger}
    if champion is not None:
        unseen = max(start, meter.position(champion.manifest.fitted_until))
        if np.sum(~np.isnan(history.scored[unseen:end])) >= min(history.task.day_steps, (end - start) // 2):
            start, models[CHAMPION] = unseen, champion
    return score_as_served(meter, models, *daily_windows(history, start, end))


def recent_contest(meter: Meter, challenger: Model | None, champion: Model | None, start: int) -> Backtest:
    """Score from position `start` to the meter's end, on sound readings. A short period gets several origins a day."""
    models = ({challenger.name: challenger} if challenger else {}) | ({CHAMPION: champion} if champion else {})
    history = next(iter(models.values())).prepare(meter)[1]
    stride = min(history.task.horizon_steps, max(history.task.day_steps // _ORIGINS_A_DAY, 1))
    windows = whole_horizon(history, np.arange(max(start, history.task.gap_steps + 1), len(meter), stride))
    if not (broken := input_is_broken(windows)).all():  # there the fallback serves, whoever is champion
        windows = windows.rows(~broken)
    return score_as_served(meter, models, windows, find_flags(meter) == GOOD)


def score_as_served(meter: Meter, models: dict[str, Model], windows: Windows, allowed: np.ndarray) -> Backtest:
    """Score models beside the baselines, all at the gap of `windows`, and with the weather that serving has.

    `windows` lie on the first model's history. Where there are two models, their bands are scored too.
    """
    windows = replace(windows, blind=any(serves_without_weather(model, meter) for model in models.values()))
    first, *others = models
    own = {first: windows} | {name: replace(windows, history=models[name].prepare(meter)[1]) for name in others}
    backtest = beside_baselines(windows, allowed, {name: models[name].serving.predict(own[name]) for name in models})
    if not others:
        return backtest
    losses = {}
    for name, model in models.items():
        offsets = values_at(model.serving.offsets(meter, own[name]), normal_scores(LEVELS.values()))
        quantiles = np.clip(backtest.forecasts[name][..., None] + offsets, model.manifest.floor, None)
        losses[name] = mean_pinball(backtest.actual, quantiles, LEVELS.values())
    return replace(backtest, pinball=losses)


def last_weeks(meter: Meter, champion: Model) -> Backtest:
    """The champion beside the baselines, on those of the monitor's weeks that it was not fitted on."""
    watched = len(meter) - WATCHED_DAYS * champion.manifest.task.day_steps
    return recent_contest(meter, None, champion, max(meter.position(champion.manifest.fitted_until), watched))
