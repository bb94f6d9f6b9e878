"""A pretrained forecaster as a member of a model: its weight from validation, and its share in each forecast.

It costs about as much for one origin as the other members do for thousands. So it is weighed after them, against their
blend, on a sample of the validation origins.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY
from evoload.core.errors import PretrainedError
from evoload.core.progress import Progress
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.metrics import rmse
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows, whole_horizon
from evoload.models.distribution.knots import KNOT_SCORES, MEDIAN, normal_scores, values_at
from evoload.models.prediction import Prediction, Predictor
from evoload.models.pretrained.forecaster import PretrainedForecaster
from evoload.models.pretrained.weights import PretrainedSource, fetch, find

DEFAULT = "amazon/chronos-2"
_ORIGINS = 48
_SHARE, _SHARE_BESIDE_A_BASELINE = 0.5, 1.0
"""Its weight before validation. A few weeks move it only half the way to the least-squares weight."""
_USELESS = 2.0
"""With an RMSE of over this many times the model's own, it gets no weight."""
_RECENT_DAYS = 14


class PretrainedMember(BaseModel, frozen=True):
    """What a manifest says of it. The weights are not saved with the model."""

    source: PretrainedSource
    weight: float
    validation_rmse: float


def wanted_weights(settings: Settings, task: ForecastTask) -> tuple[PretrainedSource | None, tuple[str, ...]]:
    """The weights that the settings ask for. Where only the preset does and they cannot be had, a note instead."""
    name = settings.forecast.pretrained
    is_automatic = name == "auto"
    if name in (None, "none") or (is_automatic and (settings.forecast.preset == "quick" or task.horizon < DAY)):
        return None, ()
    try:
        source = fetch(DEFAULT if is_automatic else str(name))
        if (network := find(source)) and (steps := task.gap_steps + task.horizon_steps) > network.longest_horizon:
            raise PretrainedError(
                f"{name} forecasts up to {network.longest_horizon:,} steps, and the gap and horizon come to "
                f"{steps:,}. Use a coarser resolution, or no pretrained model."
            )
    except PretrainedError as error:
        if not is_automatic:
            raise
        return None, (f"The model was fitted without {DEFAULT}. {error}",)
    return source, ()


def weigh_pretrained(
    source: PretrainedSource, validation: Backtest, name: str, progress: Progress, is_baseline: bool = False
) -> tuple[PretrainedMember, Backtest]:
    """Its record, and a backtest on the sample that also has the mixed forecasts, under its name."""
    if (network := find(source)) is None:
        raise PretrainedError(f"The weights of {source.name} changed during the fit. Fit again.")
    scored = np.flatnonzero(~np.isnan(validation.actual).all(axis=1))
    rows = scored[np.unique(np.linspace(0, len(scored) - 1, _ORIGINS).astype(int))]
    windows, actual, forecaster = validation.windows.rows(rows), validation.actual[rows], PretrainedForecaster(network)
    forecasts = {each: values[rows] for each, values in validation.forecasts.items()}
    theirs, ours, used = np.empty(actual.shape), forecasts[name], ~np.isnan(actual)
    for at, one in enumerate(windows.singly()):
        theirs[at] = forecaster.predict(one)[0]
        progress("weighing the pretrained model", at + 1, len(rows))
    prior = _SHARE_BESIDE_A_BASELINE if is_baseline else _SHARE
    weight = (prior + float(np.clip(_best_weight(ours[used], theirs[used], actual[used]), 0, 1))) / 2
    if rmse(actual, theirs) > _USELESS * rmse(actual, ours):
        weight = 0.0
    member = PretrainedMember(source=source, weight=weight, validation_rmse=rmse(actual, theirs))
    return member, Backtest(windows, actual, forecasts | {forecaster.name: ours + weight * (theirs - ours)})


def _best_weight(ours: np.ndarray, theirs: np.ndarray, actual: np.ndarray) -> float:
    return float((theirs - ours) @ (actual - ours) / max(np.sum((theirs - ours) ** 2), 1e-24))


@dataclass(frozen=True)
class Mixed:
    """The weighted mean of a model's own forecast and the pretrained one, quantile by quantile.

    The weight follows the errors of the two since the fit. They are worked out from the readings, so a model and its
    readings always give the same forecast.
    """

    own: Predictor
    pretrained: PretrainedForecaster
    weight: float
    name: str
    fitted_until: datetime

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        own, share = self.own.forecast(windows, bands), self.shares(windows)
        levels = normal_scores(self.pretrained.network.levels)
        knots = values_at(self.pretrained.quantiles(windows), KNOT_SCORES, levels)
        made = Prediction.of(own.mean + share * (knots[..., MEDIAN] - own.mean), self.name)
        if not bands:
            return made
        return made._replace(offsets=own.offsets + share[..., None] * (knots - knots[..., [MEDIAN]] - own.offsets))

    def shares(self, windows: Windows) -> np.ndarray:
        """The pretrained forecast's weight at each origin and lead."""
        history, task = windows.history, windows.history.task
        days_back = task.gap_steps // task.day_steps + np.arange(1, _RECENT_DAYS + 1)
        earlier = windows.origins[:, None] - task.day_steps * days_back
        is_live = earlier >= max(history.position(self.fitted_until) - task.gap_steps, task.day_steps)
        if not len(origins := np.unique(earlier[is_live])):
            return self.weight * self.pretrained.reaches(windows)
        past, weights = whole_horizon(history, origins + task.gap_steps), []
        ours, theirs = self.own.forecast(past, bands=False).mean, self.pretrained.predict(past)
        actual, targets = past.actual, past.targets
        for origin, each, live in zip(windows.origins, earlier, is_live, strict=True):
            rows = np.searchsorted(origins, each[live])
            seen = (targets[rows] < origin) & ~np.isnan(actual[rows])
            days, best = seen.mean(axis=1).sum(), _best_weight(ours[rows][seen], theirs[rows][seen], actual[rows][seen])
            weights.append(self.weight + days / (days + _RECENT_DAYS) * (best - self.weight))
        return np.clip(weights, 0, 1)[:, None] * self.pretrained.reaches(windows)
