"""Further inputs for a horizon of a few steps, where what has just happened matters more than the week's routine."""

import numpy as np

from evoload.features.column import Column
from evoload.features.history import History, known, weighted_mean

_WINDOW = 60
_SPANS = (5, 15, _WINDOW)
_LAGS = (3, 4, 5, 6, 8, 11, 16, 24)
_JUMP = 0.25
"""A change of this share of the window's range is something being switched."""
_FEW_SENSORS = 8


def short_horizon_columns(
    history: History, origins: np.ndarray, targets: np.ndarray, daily: np.ndarray
) -> list[Column]:
    """`daily` holds the target's time of day on each recent day."""
    positions = np.maximum(origins - 1 - np.arange(_WINDOW), 0)  # the latest comes first
    load = history.filled[positions]
    columns = [Column("recent", f"lag_{lag}", load[:, [lag - 1]], is_load=True) for lag in _LAGS]
    shape = _shape(load, changes=8) | {"level": load[:, :1]}
    columns += [Column("recent", name, values) for name, values in shape.items()]
    columns += _ramps(history, origins, targets, daily)
    sensors = history.task.sensors
    for name, series in zip(sensors, history.sensors_filled.T, strict=True):
        window = series[positions]
        shape = _shape(window, changes=3, brief=True)
        wanted = shape if len(sensors) <= _FEW_SENSORS else ("mean_15",)
        columns += [Column("sensors", f"{name}:{key}", shape[key]) for key in wanted]
    return columns


def _shape(window: np.ndarray, changes: int, brief: bool = False) -> dict[str, np.ndarray]:
    """The latest changes, where the last value stands among those before it, and when something last switched."""
    last, steps = window[:, :1], window[:, :-1] - window[:, 1:]
    sizes = {f"change_{n + 1}": steps[:, [n]] for n in range(changes)}
    for span in _SPANS[brief:]:
        part = window[:, :span]
        sizes[f"mean_{span}"] = part.mean(axis=1, keepdims=True) - last
        if not brief or span < _WINDOW:
            sizes[f"high_{span}"] = part.max(axis=1, keepdims=True) - last
        if not brief:
            sizes[f"low_{span}"] = part.min(axis=1, keepdims=True) - last
            sizes[f"unrest_{span}"] = np.abs(steps[:, :span]).mean(axis=1, keepdims=True)
    ages, least = {}, _JUMP * np.ptp(window, axis=1, keepdims=True)
    for name, jumps in (("rise", steps > least), ("fall", steps < -least)):
        age, found = jumps.argmax(axis=1, keepdims=True), jumps.any(axis=1, keepdims=True)
        ages[f"since_{name}"] = np.log1p(np.where(found, age, _WINDOW))
        if not brief:
            sizes[f"last_{name}"] = np.take_along_axis(steps, age, axis=1) * found
    return {name: signed_root(size) for name, size in sizes.items()} | ages


def signed_root(sizes: np.ndarray) -> np.ndarray:
    """Most changes are tiny and a few are huge. The root keeps both apart once they are scaled and clipped."""
    return np.sign(sizes) * np.sqrt(np.abs(sizes))


def _ramps(history: History, origins: np.ndarray, targets: np.ndarray, daily: np.ndarray) -> list[Column]:
    """How the load moved over these same steps on earlier days, and how far the last step departed from those days."""
    earlier = np.concatenate([daily, history.days_before(targets[..., None], np.array([21, 364]))], axis=-1)
    start = earlier - (targets - origins + 1)[..., None]
    at_target, at_start, before = (
        known(history.actual, each, origins[..., None]) for each in (earlier, start, start - 1)
    )
    ago = np.arange(earlier.shape[-1])
    off = history.off_at(targets, origins)[..., None]
    alike = (np.abs(history.off.take(earlier, mode="clip") - off) < 0.45) & (ago < ago[-1])
    rank = np.cumsum(alike, axis=-1)
    is_same_weekday = (targets[..., None] - earlier + 2) // history.task.day_steps % 7 == 0
    days = {
        ("days", "yesterday"): ago == 0,
        ("days", "like_days"): alike * 0.5**rank,
        ("days", "fortnight"): alike * 0.9**rank,
        ("weeks", "weekday"): alike * is_same_weekday * 0.9**ago,
        ("year", "year"): ago == ago[-1],
    }
    last = history.filled[origins - 1]
    change = last - history.filled[np.maximum(origins - 2, 0)]
    columns = []
    for (group, name), weights in days.items():
        ramp = weighted_mean(at_target - at_start, weights)
        surprise = change - weighted_mean(at_start - before, weights)
        columns.append(Column(group, f"ramp_{name}", last + np.nan_to_num(ramp), is_load=True))
        columns.append(Column(group, f"surprise_{name}", last + np.nan_to_num(surprise), is_load=True))
    return columns
