"""The total load, from running sums over the meters.

Its quantiles are the meters' own, added up with the correlation that their tested errors show.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, WEEK
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import Scores, scores
from evoload.evaluation.quantiles import LEVELS
from evoload.meter.grid import make_grid
from evoload.project.fleet.backtests import LONGEST_TEST
from evoload.project.fleet.total_plan import Plan

NAME = "total"
_MOST_CELLS, _LEAST_ROWS = 100_000, 60
"""The size of the test that is kept: origins times leads, but this many origins however long the horizon."""
_FEWEST_ORIGINS = 3
"""With fewer, the test says nothing about the correlation."""
_ENOUGH_ORIGINS = 14
"""With this many, the times at which few meters were tested can be left out."""


@dataclass(frozen=True)
class Total:
    forecast: pd.DataFrame
    """A forecast table."""
    scores: dict[str, Scores]
    """Of the summed forecasts and the summed baselines, on the same readings."""
    origins: int
    tested_share: float
    """The mean share of the covered meters that had a tested reading."""
    correlation: float | None
    """Between the errors of two meters. None if the test is too short to tell, and the quantiles then take it as 1."""


@dataclass
class _Sums:
    """The number of values, their sum and the sum of their squares, in each cell of an array."""

    count: np.ndarray
    plain: np.ndarray
    squares: np.ndarray

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "_Sums":
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def add(self, values: np.ndarray | float, where: np.ndarray | bool = True) -> None:
        self.count += where
        self.plain += np.where(where, values, 0)
        self.squares += np.where(where, values, 0) ** 2


class RunningTotal:
    """Its size depends on the horizon, and not on the number of meters. Its test has a row an origin, newest first."""

    def __init__(self, plan: Plan, horizon: timedelta) -> None:
        self._plan = plan
        self._leads = max(1, horizon // plan.step)
        self._stride = WEEK if horizon > WEEK + DAY / 2 else min(self._leads * plan.step, DAY)
        """Between the test's origins. A meter's own is this or a multiple of it: see `ForecastTask.stride`."""
        self._shape = (min(LONGEST_TEST // self._stride, max(_MOST_CELLS // self._leads, _LEAST_ROWS)), self._leads)
        self._forecast = np.zeros(self._leads)
        self._offsets = _Sums.zeros((len(LEVELS), self._leads))
        """Of each meter's quantiles less its forecast."""
        self._tested = {name: np.zeros(self._shape) for name in ("actual", "forecast", *ALL_BASELINES)}
        self._rmses = _Sums.zeros(self._shape)
        """Of the RMSE of each meter, in the cells where it was tested."""
        self._all_rmses = 0.0

    def add(self, step: timedelta, forecast: pd.DataFrame, tested: pd.DataFrame, horizon: timedelta | None) -> None:
        """Add a meter. `horizon` is that of its tested forecasts, where the live one is of another length."""
        lag = forecast["timestamp"].iloc[0] - self._plan.start
        leads, edges = self._cells(step, lag)
        live = _means(forecast[["forecast", *LEVELS]].to_numpy().T[:, _within(leads, len(forecast), step)], edges)
        self._forecast += live[0]
        self._offsets.add(live[1:] - live[0])
        if tested.empty:
            return
        self._tested = {name: sums for name, sums in self._tested.items() if name in tested}
        laid = self._laid_out(tested, step, lag, max(1, horizon // step) if horizon else len(forecast))
        present = ~np.isnan(sum(laid.values()))
        if present.any():
            rmse = float(np.sqrt(np.mean((laid["actual"] - laid["forecast"])[present] ** 2)))
            self._rmses.add(rmse, present)
            self._all_rmses += rmse
            for name, values in laid.items():
                self._tested[name] += np.where(present, values, 0)

    def result(self) -> Total:
        plan, used = self._plan, self._scored_cells()
        origins = int(used.any(axis=1).sum())
        sums = {NAME if name == "forecast" else name: values[used] for name, values in self._tested.items()}
        actual = sums.pop("actual")
        correlation = self._correlation(actual - sums[NAME], used) if origins >= _FEWEST_ORIGINS else None
        shared, offsets = 1.0 if correlation is None else correlation, self._offsets
        spread = np.sqrt(np.maximum((1 - shared) * offsets.squares + shared * offsets.plain**2, 0))
        quantiles = np.sort(self._forecast + np.sign(offsets.plain) * spread, axis=0)
        stamps = make_grid(plan.start, self._leads, plan.step, plan.timezone)
        columns = {"timestamp": stamps, "forecast": self._forecast, **dict(zip(LEVELS, quantiles, strict=True))}
        return Total(
            forecast=pd.DataFrame(columns).assign(model=NAME),
            scores={name: scores(actual, values) for name, values in sums.items()} if origins else {},
            origins=origins,
            tested_share=float(self._rmses.count[used].mean()) / len(plan.covered) if origins else 0.0,
            correlation=correlation,
        )

    def _correlation(self, errors: np.ndarray, used: np.ndarray) -> float | None:
        """Solve for r in: the variance of the sum = (1 - r) * sum(RMSE ** 2) + r * sum(RMSE) ** 2."""
        independent, in_step = self._rmses.squares[used].sum(), (self._rmses.plain[used] ** 2).sum()
        if in_step <= independent * (1 + 1e-6):  # no two meters were tested together
            return None
        meters = len(self._plan.covered)
        # That the errors of a few meters cancel is no promise about the others.
        least = -1 / (meters - 1) if self._rmses.count[used].min() == meters else 0.0
        return float(np.clip((np.sum(errors**2) - independent) / (in_step - independent), least, 1))

    def _scored_cells(self) -> np.ndarray:
        """Where the tested meters carry nearly all the error; if such cells are few, half of it; failing that, any."""
        any_tested = self._rmses.count > 0
        most, half = (self._rmses.plain > share * self._all_rmses for share in (0.9, 0.5))
        if half.any(axis=1).sum() < _ENOUGH_ORIGINS:
            return any_tested
        return most if most.sum() >= 0.8 * half.sum() else half

    def _cells(self, step: timedelta, lag: timedelta) -> tuple[np.ndarray, np.ndarray]:
        """The leads of a meter whose origin is `lag` after the total's, and the edges of the total's steps in them."""
        if step == self._plan.step == DAY and abs(lag - round(lag / DAY) * DAY) <= HOUR:  # a change of clocks
            lag = round(lag / DAY) * DAY
        edges = np.round(np.arange(self._leads + 1) * (self._plan.step / step) - lag / step, 6)
        first = int(np.floor(edges[0]))
        return np.arange(first, int(np.ceil(edges[-1]))), edges - first

    def _laid_out(self, tested: pd.DataFrame, step: timedelta, lag: timedelta, horizon: int) -> dict[str, np.ndarray]:
        """The meter's test on the total's origins and leads, each forecast treated as the live one is."""
        newest = tested["origin"].max()
        strides_back = round((self._plan.tested_until + lag - newest) / self._stride)
        leads, edges = self._cells(step, newest - (self._plan.tested_until - strides_back * self._stride))
        # From here on, times are counted in the meter's steps from its newest origin.
        origins, targets = (np.rint((tested[key] - newest) / step).to_numpy(int) for key in ("origin", "timestamp"))
        wanted = np.rint((strides_back - 1 - np.arange(self._shape[0])) * (self._stride / step)).astype(int)[:, None]

        def looked_up(column: str, keys: np.ndarray, asked: np.ndarray) -> np.ndarray:
            values = pd.Series(tested[column].to_numpy(float), keys).dropna()
            found = values[~values.index.duplicated()].reindex(asked.ravel())
            return _means(found.to_numpy().reshape(asked.shape), edges)

        pairs, asked = origins * horizon + targets - origins, wanted * horizon + _within(leads, horizon, step)
        laid = {name: looked_up(name, pairs, asked) for name in self._tested if name != "actual"}
        return laid | {"actual": looked_up("actual", targets, wanted + leads)}


def _within(leads: np.ndarray, horizon: int, step: timedelta) -> np.ndarray:
    """For a lead outside the horizon, the same time in its nearest week or day; failing that, its nearest lead."""
    period = next((span // step for span in (WEEK, DAY) if span // step <= horizon), None)
    if period is None:
        return np.asarray(np.clip(leads, 0, horizon - 1))
    late = horizon - period + (leads - horizon) % period
    return np.where(leads < 0, leads % period, np.where(leads < horizon, leads, late))


def _means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each row's mean between `edges`, which count its columns. NaN where any part of that is."""
    whole = np.minimum(edges.astype(int), values.shape[1] - 1)

    def between(amounts: np.ndarray) -> np.ndarray:
        running = (np.cumsum(amounts, axis=1) - amounts)[:, whole] + amounts[:, whole] * (edges - whole)
        return np.asarray(np.diff(running, axis=1) / np.diff(edges))

    return np.where(between(np.isnan(values).astype(float)) > 1e-6, np.nan, between(np.nan_to_num(values)))
