"""The one backtest: what models would have served from past origins, beside the baselines and the readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.baselines import ALL_BASELINES, BASELINES
from evoload.evaluation.metrics import Scores, all_scores, gain_over, mean_pinball, rmse, scores
from evoload.evaluation.protocol import Forecaster, Servable, Served
from evoload.evaluation.significance import DieboldMariano, diebold_mariano
from evoload.features.history import History
from evoload.features.windows import Windows, in_order, whole_horizon, within
from evoload.meter.meter import Meter


@dataclass(frozen=True)
class Gain:
    """How much better one forecaster did than another."""

    share: float
    """1 minus the ratio of their RMSEs."""
    z: float
    """The mean drop in squared error, in standard errors. Whole days are the samples, as load is autocorrelated."""
    sign_z: float
    """The same for the number of days on which it did better, which one odd day cannot sway."""


@dataclass(frozen=True)
class Backtest:
    """Forecasts of the same readings, by name. Each array is in kW, with the shape (origins, leads)."""

    windows: Windows
    actual: np.ndarray
    """NaN at each target that is not scored."""
    forecasts: dict[str, np.ndarray]
    pinball: dict[str, float] = field(default_factory=dict)
    """The mean loss of the usual quantiles, in kW, for those forecasters whose quantiles were scored."""
    served: dict[str, Served] = field(default_factory=dict)
    """For each whole model, its quantiles and labels too."""

    def table(self, name: str, meter: Meter) -> pd.DataFrame:
        """A model's forecasts as a long table. Its `actual` is the meter's reading, whether or not that is scored."""
        return self.served[name].table(meter, self.windows)

    def rmse(self, name: str) -> float:
        return rmse(self.actual, self.forecasts[name])

    def scores(self) -> dict[str, Scores]:
        return {name: scores(self.actual, forecast) for name, forecast in self.forecasts.items()}

    def all_scores(self) -> dict[str, Scores]:
        """Every measure. MASE is against repeating the day before, over the readings before the first origin."""
        history = self.windows.history
        past, day = history.actual[: self.windows.starts[0]], history.task.day_steps
        return {name: all_scores(self.actual, forecast, past, day) for name, forecast in self.forecasts.items()}

    @property
    def best_baseline(self) -> str:
        return min((name for name in ALL_BASELINES if name in self.forecasts), key=self.rmse)

    def gain(self, name: str, over: str) -> Gain:
        used, task = ~np.isnan(self.actual), self.windows.history.task
        drop = ((self.actual - self.forecasts[over]) ** 2 - (self.actual - self.forecasts[name]) ** 2)[used]
        blocks = np.unique(self.windows.targets[used] // max(task.day_steps, task.horizon_steps), return_inverse=True)
        sums = np.bincount(blocks[1], drop)
        error = np.std(sums, ddof=1) / np.sqrt(len(sums)) if len(sums) > 1 else 0.0
        share = gain_over(self.rmse(name), self.rmse(over))
        z = float(np.mean(sums) / error) if error > 0 else 0.0
        return Gain(share, z, float(np.sum(np.sign(sums)) / np.sqrt(len(sums))))

    def significance(self, name: str, over: str) -> DieboldMariano:
        """The Diebold-Mariano test. Errors are allowed to be correlated for two days, or two horizons, at the least."""
        task, origins = self.windows.history.task, self.windows.origins
        pairs_a_step = self.actual.size / (np.ptp(origins) + task.stride)
        reach = int(np.ceil(pairs_a_step * max(task.gap_steps + task.horizon_steps, task.day_steps)))
        return diebold_mariano(self.actual, self.forecasts[name], self.forecasts[over], reach)


def backtest(
    models: Mapping[str, Servable],
    meter: Meter,
    starts: np.ndarray,
    scored: np.ndarray | None = None,
    *,
    gap: int | None = None,
    weather: Literal["known", "none", "observed"] = "known",
    levels: Mapping[str, float] | None = None,
    made_at: np.ndarray | None = None,
) -> Backtest:
    """Score what each model would have served, beside the baselines.

    Args:
        models: By the names to score them under. The first one's calendar and gap hold for the baselines.
        meter: The readings, before and after the starts.
        starts: The position of each horizon's first interval.
        scored: Which of the meter's intervals count; by default all. Faulty and excluded readings never do.
        gap: The steps from the end of the readings to each start, in place of the first model's usual gap.
        weather: What each forecast has over its horizon: what was known at its start, none, or what was observed.
        levels: Quantiles to forecast and score too, by their columns. They take several times as long.
        made_at: The position at which each is made, if that is before its start. It has no later weather forecast.

    Raises:
        NotEnoughHistoryError: If no reading is scored.
    """
    prepared = {name: model.prepare(meter) for name, model in models.items()}
    _, history = next(iter(prepared.values()))
    windows = replace(whole_horizon(history, starts, blind=weather == "none", gap=gap), made_at=made_at)
    if weather == "observed":
        windows = windows.with_recorded_weather()
    naive = beside_baselines(windows, np.ones(len(meter), bool) if scored is None else scored, {})
    served = {
        name: models[name].serve(own_meter, replace(windows, history=own_history), levels)
        for name, (own_meter, own_history) in prepared.items()
    }
    forecasts = {name: each.forecast for name, each in served.items()}
    forecasts |= {name: each for name, each in naive.forecasts.items() if name not in served}
    losses = {
        name: mean_pinball(naive.actual, np.stack(list(each.quantiles.values()), axis=-1), levels.values())
        for name, each in served.items()
        if levels
    }
    return Backtest(windows, naive.actual, forecasts, losses, served)


def beside_baselines(windows: Windows, allowed: np.ndarray, forecasts: dict[str, np.ndarray]) -> Backtest:
    """Score forecasts that come from no whole model, such as those of validation, on the `allowed` intervals."""
    used = within(windows, allowed)
    if not used.any():
        raise NotEnoughHistoryError("A period that is to be scored holds no readings. Add data, or change `split`.")
    naive = naive_forecasts(windows, ALL_BASELINES if windows.history.task.is_long_range else BASELINES)
    return Backtest(windows, np.where(used, windows.actual, np.nan), forecasts | naive)


def naive_forecasts(windows: Windows, baselines: Mapping[str, Forecaster]) -> dict[str, np.ndarray]:
    """Each from the readings as they were screened at its origin, which is all that a model gets too."""
    masks, groups = zip(*windows.as_screened(), strict=True)
    return {name: in_order(masks, [each.predict(group) for group in groups]) for name, each in baselines.items()}


def daily_windows(history: History, start: int, end: int) -> tuple[Windows, np.ndarray]:
    """An origin every horizon or every day, whichever is shorter, from `start` to `end`; and the intervals to score.

    The first origin is at local midnight, where the period is long enough to wait for one.
    """
    task = history.task
    start = max(start, task.gap_steps + 1)
    if end - start >= 3 * task.day_steps:
        start += int(np.argmin(history.calendar.day_fraction[start : start + task.day_steps]))
    return whole_horizon(history, np.arange(start, end, task.stride)), np.arange(end) >= start
