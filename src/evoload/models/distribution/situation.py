"""The signs of how far off a forecast may be, and which way: like days, recent anomalies, the level and the lead."""

import numpy as np

from evoload.core.durations import HOUR
from evoload.features.history import known, mean_before, weighted_mean
from evoload.features.windows import Windows
from evoload.models.distribution.knots import ranked

_DAYS, _LIKE_DAYS = 28, 10
_LONGEST_HOURS = 216
_FURTHEST = 100


def situation_of(windows: Windows, forecast: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The signs for each origin and lead: (origins, leads, signs). `size` is the error's usual size there, in kW.

    Every load is divided by that size, so the signs mean the same on any meter. They need no earlier forecast.
    """
    history, origins, targets = windows.history, windows.origins[:, None], windows.targets
    day, hour = history.task.day_steps, max(1, history.task.day_steps // 24)
    daily = history.days_before(targets[..., None], windows.leads[..., None] // day + 1 + np.arange(_DAYS))
    loads = known(history.actual, daily, origins[..., None]) - forecast[..., None]
    surprises = np.where(np.isnan(loads), np.nan, history.anomaly.take(daily, mode="clip"))
    alike = (np.abs(history.off.take(daily, mode="clip") - windows.off[..., None]) < 0.45) & ~np.isnan(loads)
    rank = np.cumsum(alike, axis=-1)
    like = np.where(alike & (rank <= _LIKE_DAYS), loads, np.nan)
    near = (np.clip(daily + shift, 0, origins[..., None] - 1) for shift in (-hour, hour))
    before, after = (weighted_mean(history.filled[at] - forecast[..., None], alike * 0.8**rank) for at in near)
    low, lower, median, upper, high = np.moveaxis(_ranked(like, (0, 0.25, 0.5, 0.75, 1)), -1, 0)
    base, top = _ranked(history.filled.take(origins - 1 - hour * np.arange(168), mode="clip"), (0.03, 0.97)).T
    sizes, moves = history.anomaly_size_sums
    spans = (hour, 4 * hour, day, 7 * day, _DAYS * day)
    in_kw = [
        *(low, lower, median, upper, high, before, after),
        *(weighted_mean(loads, alike * (rank == n)) for n in (1, 2)),
        weighted_mean(np.abs(like - median[..., None]), 0.8**rank),
        *(weighted_mean(np.abs(surprises), alike * decay**rank) for decay in (0.5, 0.9)),
        *(loads[..., 0], surprises[..., 0], weighted_mean(loads[..., :7], np.ones(7))),
        np.nan_to_num(history.usual(targets, origins) - forecast),
        *(forecast - base[:, None], top[:, None] - forecast, history.filled[origins - 1] - forecast),
        *(mean_before(history.anomaly_sums, origins, span) for span in spans[:4]),
        *(mean_before(sizes, origins, span) for span in spans[1:]),
        *(mean_before(moves, origins, span) for span in spans[2:4]),
    ]
    hours = (windows.leads + 1) * (history.task.step / HOUR)
    plain = [
        np.log(np.clip(hours, 1, _LONGEST_HOURS)) / 2,
        windows.off,
        history.off[origins - 1],
        history.holiday_at(targets, origins) * (1 - history.calendar.weekend[targets]),
        history.calendar.holiday[targets],
        weighted_mean(history.calendar.holiday.take(daily, mode="clip"), 0.7 ** np.arange(_DAYS)),
    ]
    signs = [*(np.arcsinh(np.clip(each / size, -_FURTHEST, _FURTHEST)) for each in in_kw), *plain]
    return np.nan_to_num(np.stack(np.broadcast_arrays(*signs), axis=-1))


def _ranked(values: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Quantiles along the last axis, of the values that are present."""
    ordered, counts = np.sort(values, axis=-1), np.sum(~np.isnan(values), axis=-1, keepdims=True)
    return ranked(ordered, np.array(shares) * np.maximum(counts - 1, 0))
