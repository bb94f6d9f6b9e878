"""Weather and other inputs, and their values on a meter's grid."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_DAY = 86_400
_LONGEST_BRIDGE = 3 * 3600  # seconds without a value that are interpolated
_MEANS = re.compile(r"(?i)irradiance|radiation|precipitation|sunshine|showers|snowfall|(?<![a-z])rain(fall)?(?![a-z])")
"""Weather services give these as means over a span of time, and other inputs at a moment."""
_LONGEST_SPAN_SECONDS = 3600  # the mean of a longer span says too little of its parts


@dataclass(frozen=True)
class Heading:
    """What a file called an input. Its values, times `factor` and plus `offset`, are the input's."""

    name: str
    text: str
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Input:
    name: str
    known_ahead: bool
    times: np.ndarray
    """Seconds in UTC."""
    values: np.ndarray
    heading: Heading | None = None
    """If its file called it something else."""
    runs: pd.Series | None = None
    """Every value by its time of issue and its own time, if its file has several forecasts. `values` are the newest."""

    @classmethod
    def of(cls, series: pd.Series) -> "Input":
        """One that is known ahead, from a column that is indexed by time."""
        series = series.dropna().sort_index()
        return cls(str(series.name), True, series.index.as_unit("s").asi8.astype(float), series.to_numpy(float))


def as_table(inputs: list[Input]) -> pd.DataFrame:
    """A column for each input, at its own times."""
    columns: dict[str, pd.Series] = {}
    for each in inputs:
        values = pd.Series(each.values, pd.to_datetime(np.round(each.times), unit="s", utc=True).as_unit("ns"))
        values = values[np.isfinite(each.values)].groupby(level=0).mean()
        columns[each.name] = values.combine_first(columns[each.name]) if each.name in columns else values
    return pd.DataFrame(columns).dropna(axis=1, how="all").sort_index()


def aligned(source: Input, edges: np.ndarray) -> np.ndarray:
    """Inputs known ahead are interpolated over short gaps. Sensors are not: that would let the future in."""
    times, count = source.times, len(edges) - 1
    bins = np.searchsorted(edges, times, side="right") - 1
    inside = (bins >= 0) & (bins < count)
    sizes = np.bincount(bins[inside], minlength=count)
    means = np.bincount(bins[inside], source.values[inside], count) / np.where(sizes > 0, sizes, np.nan)
    if not source.known_ahead or len(times) < 2:
        return means
    spacing, starts = float(np.median(np.diff(times))), edges[:-1]
    after = np.searchsorted(times, starts)
    if abs(spacing - _DAY) <= 3600 and np.median(np.diff(edges)) < _DAY / 2:
        return _over_days(source, starts)
    gaps = np.pad(np.diff(times), 1)
    beside = np.minimum(np.maximum(np.roll(gaps, 1), np.roll(gaps, -1)), _DAY / 2)  # a forecast's step grows
    is_bridged = (gaps > 0) & (gaps <= np.maximum(max(_LONGEST_BRIDGE, 1.5 * spacing), beside))
    reached = (after > 0) & (is_bridged[after] | (starts - times[after - 1] < spacing))
    values = np.where(np.isnan(means) & reached, np.interp(starts, times, source.values), means)
    if not _MEANS.search(source.name) or re.search(r"(?i)instant|probability", source.name):
        return values
    finer = _on_finer_steps(times, source.values, edges)
    return np.where(np.isnan(finer), values, finer)


def _over_days(source: Input, starts: np.ndarray) -> np.ndarray:
    """A day's value holds for half a day on either side of its time. Only a temperature passes smoothly to the next."""
    nearest = np.searchsorted((source.times[1:] + source.times[:-1]) / 2, starts, side="right")
    is_smooth = "temp" in source.name.lower()
    values = np.interp(starts, source.times, source.values) if is_smooth else source.values[nearest]
    since = starts - source.times[nearest]
    return np.where((since >= -_DAY / 2) & (since < _DAY / 2), values, np.nan)


def _on_finer_steps(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Draw a line through the middles of the spans, and scale it within each so that the span keeps its mean.

    `times` are the spans' starts and `edges` the intervals', in seconds. The result is NaN where the spans do not
    cover an interval, or are no longer than it.
    """
    span, lengths = float(np.median(np.diff(times))), np.diff(edges)
    if not len(lengths) or not lengths.min() < span <= _LONGEST_SPAN_SECONDS:
        return np.full(len(lengths), np.nan)
    is_whole = np.diff(times, append=np.inf) >= span  # of repeated or crowded stamps, the last stands for the span
    times, values = times[is_whole], values[is_whole]
    heights = np.abs(values)
    joins, between = np.diff(times) == span, (heights[:-1] + heights[1:]) / 2
    left = np.append(heights[0], np.where(joins, between, heights[1:]))
    right = np.append(np.where(joins, between, heights[:-1]), heights[-1])

    at = np.maximum(np.searchsorted(times, edges, side="right") - 1, 0)
    passed = np.clip(edges - times[at], 0, span)
    first_half, second_half = np.minimum(passed / span, 0.5), np.maximum(passed / span - 0.5, 0)
    area = left[at] * first_half + (heights - left)[at] * first_half**2
    area += heights[at] * second_half + (right - heights)[at] * second_half**2
    whole_area = ((left + 2 * heights + right) / 4)[at]
    share = np.divide(area, whole_area, out=np.zeros(len(edges)), where=whole_area > 0)

    amounts = np.diff(np.append(0, np.cumsum(values * span))[at] + values[at] * span * share)
    covered = np.diff(at * span + passed)
    return np.where(np.isclose(covered, lengths), amounts / lengths, np.nan)
