"""Making forecasts add up.

Each total is forecast on its own load, as a meter is. Its model learns from the summed errors, so its bands and paths
have the dependence between its meters in them. The meters' forecasts then move by MinT's weights, and each total's
forecast becomes their sum.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, LONGEST_GAP
from evoload.evaluation.quantiles import LEVELS
from evoload.fleet.summing import Curve
from evoload.fleet.tree import TOP, MeterTree
from evoload.fleet.weights import MintWeights
from evoload.meter.meter import Meter
from evoload.models.distribution.knots import HIGH, KNOT_SCORES, KNOTS, knots_about
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.models.period import interval_at, padded, time_at

StandIn = Callable[[str, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a meter's name and some edges to `Curve.stand_in` of its readings."""

_LARGEST_GAP = 4.0
"""In usual gaps. Beyond this a meter or the total has changed, and the other meters must not be moved for it."""


@dataclass(frozen=True)
class BaseForecast:
    """What one model says, before it is reconciled."""

    curve: Curve
    q10: np.ndarray
    q90: np.ndarray
    floor: float | None
    lateness: timedelta = timedelta(0)
    """By how much its readings end before those of the totals."""
    may_move: bool = True

    @classmethod
    def of(cls, table: pd.DataFrame, step: timedelta, timezone: str, floor: float | None) -> "BaseForecast":
        curve = Curve.on(table["timestamp"].iloc[0], step, timezone, table["forecast"].to_numpy())
        return cls(curve, table["q10"].to_numpy(), table["q90"].to_numpy(), floor)

    @property
    def half_band(self) -> np.ndarray:
        return np.asarray(self.q90 - self.q10) / 2

    def moved_by(self, shift: np.ndarray) -> np.ndarray:
        """A meter's bands stay where they are, so its forecast goes at most halfway to the edge of the 80% band."""
        mean = self.curve.values
        moved = mean + np.clip(shift, (self.q10 - mean) / 2, (self.q90 - mean) / 2)
        return np.asarray(np.clip(moved, self.floor, None))


@dataclass(frozen=True)
class Adjustment:
    """From a base forecast to the reconciled one. Each array has a value for each interval."""

    base: np.ndarray
    mean: np.ndarray
    widening: np.ndarray | None = None
    """A total's bands move with its forecast, and widen by this factor. A meter's stay as they were calibrated."""

    def of_table(self, table: pd.DataFrame, floor: float | None) -> pd.DataFrame:
        bands = self._bands(np.column_stack([table[name] for name in LEVELS]), np.array(list(LEVELS.values())), floor)
        moved = pd.DataFrame(dict(table.items()) | {"forecast": self.mean} | dict(zip(LEVELS, bands.T, strict=True)))
        moved.attrs = table.attrs
        return moved

    def of_forecast(self, made: Forecast) -> Forecast:
        floor = self._floor(made.distribution.floor)
        offsets = self._bands(made.distribution.knots, np.array(KNOTS), floor) - self.mean[:, None]
        distribution = replace(made.distribution, knots=knots_about(self.mean, offsets, floor), floor=floor)
        return replace(made, mean=self.mean, distribution=distribution)

    def _bands(self, values: np.ndarray, levels: np.ndarray, floor: float | None) -> np.ndarray:
        mean = self.mean[:, None]
        if self.widening is not None:
            values = mean + (values - self.base[:, None]) * self.widening[:, None]
        values = np.clip(values, np.where(levels >= 0.9, mean, -np.inf), np.where(levels <= 0.1, mean, np.inf))
        return np.asarray(np.clip(values, self._floor(floor), None))

    def _floor(self, floor: float | None) -> float | None:
        """A total that has never exported may do so once it is the sum of its meters."""
        return floor if floor is None or np.nanmin(self.mean) >= floor else None


def reconcile(
    tree: MeterTree, weights: MintWeights, base: Mapping[str, BaseForecast], stand_in: StandIn
) -> dict[str, Adjustment]:
    """Adjust the forecast of each meter and total in the tree. `base` must have TOP's, whose period counts.

    Where a meter's forecast does not cover that period, its readings count, or else a stand-in.
    """
    edges = base[TOP].curve.edges
    sums = {total: np.zeros(len(edges) - 1) for total in tree.members}
    unknown = {total: np.zeros(len(edges) - 1) for total in tree.members}  # variance that its own model cannot know of
    values = {}
    for meter, totals in tree.above.items():
        values[meter], variance = _share_of(meter, base.get(meter), edges, stand_in)
        for total in totals:
            sums[total] += values[meter]
            unknown[total] += variance

    gaps = np.zeros((len(weights.totals), len(edges) - 1))
    for row, total, usual in zip(gaps, weights.totals, weights.usual_gaps, strict=True):
        if total in base and total in sums:
            gap = np.nan_to_num(base[total].curve.means(edges) - sums[total])
            row[:] = np.clip(gap, -_LARGEST_GAP * usual, _LARGEST_GAP * usual)

    found, shares = {}, dict(zip(weights.meters, weights.shares, strict=True))
    for meter, totals in tree.above.items():
        if (own := base.get(meter)) is None:
            continue
        mean = own.curve.values
        if own.may_move and meter in shares:
            shift = Curve(edges, shares[meter] @ gaps).means(own.curve.edges)
            mean = own.moved_by(np.nan_to_num(shift))
        found[meter] = Adjustment(own.curve.values, mean)
        moved = np.nan_to_num(Curve(own.curve.edges, mean).means(edges) - values[meter])
        for total in totals:
            sums[total] += moved
    for total in sums.keys() & base.keys():
        own = base[total]
        mean, variance = (Curve(edges, each[total]).means(own.curve.edges) for each in (sums, unknown))
        widening = np.sqrt(1 + np.nan_to_num(variance) / np.where(own.half_band > 0, own.half_band**2, np.inf))
        found[total] = Adjustment(own.curve.values, np.where(np.isnan(mean), own.curve.values, mean), widening)
    return found


def _share_of(
    meter: str, own: BaseForecast | None, edges: np.ndarray, stand_in: StandIn
) -> tuple[np.ndarray, np.ndarray]:
    """What a meter adds to its totals; and to their squared half band, as their load has a stand-in for its latest."""
    values, variance = np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1)
    if own is not None:
        values = own.curve.means(edges)
        if own.lateness > timedelta(0):
            squares = Curve(own.curve.edges, own.half_band**2).means(edges)
            variance = np.nan_to_num(squares) * min(own.lateness / DAY, 1)
    if (is_lacking := np.isnan(values)).any():
        others, error = stand_in(meter, edges)
        values[is_lacking], variance[is_lacking] = others[is_lacking], (KNOT_SCORES[HIGH] * error[is_lacking]) ** 2
    return values, variance


def forecast_from(model: Model, meter: Meter, start: pd.Timestamp) -> Forecast:
    """A late meter's forecast of the totals' period. Past the model's reach, its fallback serves."""
    first = interval_at(meter, start)
    if (first - len(meter)) * meter.step > LONGEST_GAP:
        meter = padded(meter, first)
    return model.predict(meter, start=time_at(meter, first))


def total_label(lacking: int, stood_in: int) -> str:
    """A total's text in the `model` column, so that a program that reads only the table knows what it lacks."""
    caveats = [f"lacks {lacking:,}" if lacking else "", f"{stood_in:,} stood in for" if stood_in else ""]
    return f"{TOP} ({', '.join(filter(None, caveats))})" if lacking or stood_in else TOP
