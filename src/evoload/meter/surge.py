"""A surge: some days of a load far above the site's own, after which it fell back.

Each of its readings looks real, so the screen passes it, and it raises the forecasts of the next weeks. Only the user
knows whether it happened. A high load that goes on is a new level, and is left to the monitor.
"""

import numpy as np

from evoload.core.durations import DAY
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD

_LEAST_RATIO, _FEWEST_DAYS = 1.3, 3
"""A surge is three or more days in a row, each with over 1.3 times the highest load of earlier days like it."""
_REFERENCE_WEEKS = np.array([*range(1, 9), 51, 52, 53])
"""A day's mean load is compared with the same weekday's in the last eight weeks, and at that time last year."""
_FEWEST_REFERENCES = 4
_LEAST_READ = 0.75
"""The share of a day that must have sound readings."""
_RECENT_DAYS = 14
"""A surge that ended earlier has little weight in a forecast."""
_JUDGED_DAYS = 42


def surge_trouble(meter: Meter) -> str | None:
    """A sentence, if a surge ended in the last two weeks, and the user has not declared it real."""
    day = DAY // meter.step
    end = meter.position(meter.end.tz_convert(meter.timezone).date().isoformat())
    means = _daily_means(meter, end, _JUDGED_DAYS + 7 * _REFERENCE_WEEKS.max())
    judged = np.arange(len(means) - _JUDGED_DAYS, len(means))
    earlier = means[judged[:, None] - 7 * _REFERENCE_WEEKS]
    highest = np.fmax.reduce(earlier, axis=1)
    has_reference = (np.sum(~np.isnan(earlier), axis=1) >= _FEWEST_REFERENCES) & (highest > 0)
    limits = np.where(has_reference, _LEAST_RATIO * highest, np.nan)
    means = means[judged]

    after = 0
    for first in np.flatnonzero(means > limits).tolist():
        if first < after:
            continue
        # A surge of over a week would be compared with its own first days, so the first week's limits apply throughout.
        later_limits = np.resize(limits[first : first + 7], _JUDGED_DAYS - first)
        after = first + int(np.cumprod(means[first:] > later_limits).sum())
        has_fallen_back = (means[after:] <= later_limits[after - first :]).any()
        if after - first < _FEWEST_DAYS or after <= _JUDGED_DAYS - _RECENT_DAYS or not has_fallen_back:
            continue
        middles = meter.load.index[end - day * (_JUDGED_DAYS - np.array([first, after - 1])) + day // 2]
        if not any(start <= middles[0] < stop for start, stop in meter.confirmed):
            usual = np.resize(np.nanmedian(earlier[first : min(first + 7, after)], axis=1), after - first)
            since, until = middles.tz_convert(meter.timezone).date
            return (
                f"From {since} to {until} the load was {means[first:after].sum() / usual.sum():.1f} times the usual, "
                f"and then fell back. That distorts the forecast. If those readings are wrong, run "
                f"`evoload void {since}..{until}`; if they are real, add `--undo`."
            )
    return None


def _daily_means(meter: Meter, end: int, days: int) -> np.ndarray:
    """The mean load of each 24 hours before position `end`. NaN where too little of them was read."""
    day = DAY // meter.step
    start = max(end - days * day, 0)
    load = np.where(meter.flags[start:end] == GOOD, meter.load.to_numpy()[start:end], np.nan)
    table = np.append(np.full(days * day - len(load), np.nan), load).reshape(days, day)
    counts = np.sum(~np.isnan(table), axis=1)
    return np.asarray(np.nansum(table, axis=1) / np.where(counts >= _LEAST_READ * day, counts, np.nan))
