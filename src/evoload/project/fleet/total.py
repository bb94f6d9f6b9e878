"""The total load, from running sums over the meters. Its intervals come from the errors of the sum."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, WEEK
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import Scores, scores
from evoload.evaluation.quantiles import BANDS, LEVELS
from evoload.meter.grid import make_grid
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.total_intervals import absent_factors, calibrated, held_pct
from evoload.project.fleet.total_plan import Plan

NAME = "total"
_MOST_CELLS = 100_000
_LONGEST_TEST = 365 * DAY
_ENOUGH_ORIGINS = 14
_FEWEST_ORIGINS = 3
_LEAST_KEPT = 0.8
_DEVIATIONS_IN_80 = 2.563


@dataclass(frozen=True)
class Total:
    forecast: pd.DataFrame
    """A forecast table. The intervals are blank where too little was tested."""
    scores: dict[str, Scores]
    """Of the summed forecasts and the summed baselines, on the same readings."""
    origins: int
    tested_share: float
    """The mean share of the covered meters that had a tested reading."""
    coverage_pct: tuple[float, float] | None
    """Of the 80% and 90% intervals on the later half of the test, each calibrated on what came before it."""


class RunningTotal:
    """Its size depends on the horizon, and not on the number of meters. Rows are test origins, newest first."""

    def __init__(self, plan: Plan, horizon: timedelta) -> None:
        self._plan, self._leads = plan, max(1, horizon // plan.step)
        self._stride = min(self._leads * plan.step, DAY)
        shape = (min(_LONGEST_TEST // self._stride, max(_MOST_CELLS // self._leads, 60)), self._leads)
        self._forecast = np.zeros(self._leads)
        self._sums = {name: np.zeros(shape) for name in ("actual", "forecast", *BASELINES)}
        self._present = np.zeros((3, *shape))
        """Over the meters tested in each cell: their number, their RMSEs, and the squares of those."""
        self._all = np.zeros(3)
        self._never_negative = True

    def add(
        self, outcome: MeterSummary, forecast: pd.DataFrame, tested: pd.DataFrame, horizon: timedelta | None = None
    ) -> None:
        """`horizon` is that of the tested forecasts, where the live one is of another length."""
        step = timedelta(seconds=outcome.step_seconds or 0)
        lag = forecast["timestamp"].iloc[0] - self._plan.start
        leads, edges = self._cells(step, lag)
        live = forecast["forecast"].to_numpy()
        self._forecast += _means(live[None, _within(leads, len(live), step)], edges)[0]
        self._never_negative &= bool(forecast[list(LEVELS)].min(axis=None) >= 0)
        low, high = BANDS["80"]
        size = float(np.mean(forecast[high] - forecast[low])) / _DEVIATIONS_IN_80
        if len(tested):
            laid = self._laid_out(tested, step, lag, max(1, horizon // step) if horizon else len(live))
            present = ~np.isnan(sum(laid.values()))
            if present.any():
                size = float(np.sqrt(np.mean((laid["actual"] - laid["forecast"])[present] ** 2)))
                for name, values in laid.items():
                    self._sums[name][: len(values)] += np.where(present, values, 0)
                self._present[:, : len(present)] += present * np.array([1, size, size**2])[:, None, None]
        self._all += [1, size, size**2]

    def _cells(self, step: timedelta, lag: timedelta) -> tuple[np.ndarray, np.ndarray]:
        """The leads of a meter whose origin is `lag` after the total's, and the total's edges among them."""
        if step == self._plan.step == DAY and abs(lag - round(lag / DAY) * DAY) <= DAY / 24:  # a change of clocks
            lag = round(lag / DAY) * DAY
        edges = np.round(np.arange(self._leads + 1) * (self._plan.step / step) - lag / step, 6)
        first = int(np.floor(edges[0]))
        return np.arange(first, int(np.ceil(edges[-1]))), edges - first

    def _laid_out(self, tested: pd.DataFrame, step: timedelta, lag: timedelta, horizon: int) -> dict[str, np.ndarray]:
        """The meter's test on the total's origins and leads, each forecast treated as the live one is."""
        newest = tested["origin"].max()
        back = round((self._plan.tested_until + lag - newest) / self._stride)
        leads, edges = self._cells(step, newest - (self._plan.tested_until - back * self._stride))
        origins, targets = (np.rint((tested[key] - newest) / step).to_numpy(int) for key in ("origin", "timestamp"))
        count = int(np.clip(back - origins.min() * step // self._stride, 0, len(self._sums["actual"])))
        wanted = np.rint((back - 1 - np.arange(count)) * (self._stride / step)).astype(int)[:, None]

        def looked_up(column: str, keys: np.ndarray, asked: np.ndarray) -> np.ndarray:
            values = pd.Series(tested[column].to_numpy(float), keys)
            values = values.dropna()
            found = values[~values.index.duplicated()].reindex(asked.ravel())
            return _means(found.to_numpy().reshape(asked.shape), edges)

        pairs, asked = origins * horizon + targets - origins, wanted * horizon + _within(leads, horizon, step)
        laid = {name: looked_up(name, pairs, asked) for name in ("forecast", *BASELINES)}
        return laid | {"actual": looked_up("actual", targets, wanted + leads)}

    def result(self) -> Total:
        plan = self._plan
        stamps = make_grid(plan.start, self._leads, plan.step, plan.timezone)
        used = self._used()
        rows = np.flatnonzero(used.any(axis=1))
        sums = {name: np.where(used, values, np.nan)[rows] for name, values in self._sums.items()}
        actual = sums.pop("actual")
        errors = actual - sums["forecast"]
        bounds, held = np.full((self._leads, len(LEVELS)), np.nan), None
        if len(rows) >= _FEWEST_ORIGINS:
            errors = errors * absent_factors(errors, self._present[:, rows], self._all)
            origins = plan.tested_until.timestamp() - (rows + 1) * self._stride.total_seconds()
            slots = self._slots(origins)
            ahead = self._slots(np.array([plan.start.timestamp()]))[0]
            bounds = self._forecast[:, None] + calibrated(errors, slots, ahead)
            wait = -(-self._leads * plan.step // self._stride)
            held = held_pct(errors, slots, wait) if len(rows) >= _ENOUGH_ORIGINS + 2 * (wait - 1) else None
        bounds = np.maximum(bounds, 0) if self._never_negative else bounds
        columns = {"timestamp": stamps, "forecast": self._forecast, **dict(zip(LEVELS, bounds.T, strict=True))}
        named = {NAME if name == "forecast" else name: values for name, values in sums.items() if len(rows)}
        return Total(
            pd.DataFrame(columns).assign(model=NAME),
            {name: scores(actual, values) for name, values in named.items()},
            len(rows),
            float(self._present[0][used].mean() / self._all[0]) if len(rows) else 0.0,
            held,
        )

    def _used(self) -> np.ndarray:
        """The past times at which the tested meters carry nearly all the error; if those are few, half; else any."""
        kind = 1 if self._all[1] > 0 else 0
        most, half, some = (self._present[kind] > share * self._all[kind] for share in (0.9, 0.5, 0))
        if half.any(axis=1).sum() < _ENOUGH_ORIGINS:
            return np.asarray(some)
        return np.asarray(most if most.sum() >= _LEAST_KEPT * half.sum() else half)

    def _slots(self, origins: np.ndarray) -> np.ndarray:
        """The local hour of each lead, plus 24 at a weekend."""
        step = self._plan.step.total_seconds()
        seconds = origins[:, None] + step * (np.arange(self._leads) + 0.5)
        local = pd.to_datetime(seconds.ravel(), unit="s", utc=True).tz_convert(self._plan.timezone)
        hours = local.hour * (self._plan.step < DAY)
        return np.asarray(hours + 24 * (local.day_of_week >= 5)).reshape(seconds.shape)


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
