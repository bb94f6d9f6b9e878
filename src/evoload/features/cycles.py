"""Inputs for steps of a few minutes, where single appliances show: how far through its cycle one may be."""

import numpy as np

from evoload.features.column import Column
from evoload.features.history import History, mean_before
from evoload.features.short_horizon import signed_root

_WINDOW = 180
_JUMPS = {"small": 0.3, "large": 0.9}
"""As shares of the last week's mean load."""
_MATCHED_STEPS = (2, 8)
_DECAY = 0.9


def cycle_columns(history: History, origins: np.ndarray) -> list[Column]:
    """`origins` is (n, 1). Loads are in units of the last week's mean."""
    size = np.abs(mean_before(history.filled_sums, origins, 7 * history.task.day_steps))
    back = np.arange(_WINDOW + max(_MATCHED_STEPS) + 1)  # the latest comes first
    loads = (history.filled[np.maximum(origins - 1 - back, 0)] / np.where(size > 0, size, 1)).astype(np.float32)
    columns = _analogues(loads)
    for name, jump in _JUMPS.items():
        for state, sign in (("on", 1), ("off", -1)):
            columns |= {f"{name}_{state}_{key}": each for key, each in _spells(sign * loads[:, :_WINDOW], jump).items()}
    return [Column("recent", name, values) for name, values in columns.items()]


def _spells(loads: np.ndarray, jump: float) -> dict[str, np.ndarray]:
    """How long the load has been near its present height or above, and how long the three spells before that were."""
    is_lower, ages = loads[:, :1] - loads > jump, np.arange(_WINDOW)
    edges = [np.zeros((len(loads), 1), int)]
    for ends in (is_lower, ~is_lower, is_lower, ~is_lower):
        found = ends & (ages >= edges[-1])
        edges.append(np.where(found.any(axis=1), found.argmax(axis=1), _WINDOW)[:, None])
    present, pause, previous, earlier_pause = np.diff(edges, axis=0)
    before = np.take_along_axis(loads, np.minimum(present + 1, _WINDOW - 1), axis=1)
    lengths = {"age": present, "pause": pause, "previous": previous, "earlier_pause": earlier_pause}
    return {name: np.log1p(length) for name, length in lengths.items()} | {
        "overdue": signed_root(np.where(edges[3] < _WINDOW, present - previous, -_WINDOW)),
        "jump": signed_root((loads[:, :1] - before) * (present < _WINDOW)),
    }


def _analogues(loads: np.ndarray) -> dict[str, np.ndarray]:
    """What came next after the stretches of the window that look most like the latest steps."""
    changes = loads[:, :-1] - loads[:, 1:]
    roots, following = signed_root(changes), changes[:, :_WINDOW]
    distance = np.abs(loads[:, 1 : _WINDOW + 1] - loads[:, :1]) / 2
    columns: dict[str, np.ndarray] = {}
    for back in range(max(_MATCHED_STEPS)):
        distance += _DECAY**back * (roots[:, back + 1 : back + 1 + _WINDOW] - roots[:, [back]]) ** 2
        if back + 1 in _MATCHED_STEPS:
            nearest = distance.min(axis=1, keepdims=True)
            weights = np.exp((nearest - distance) / (0.3 * nearest + 0.02))
            mean = np.sum(weights * following, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
            age = distance.argmin(axis=1, keepdims=True)
            found = {"next": signed_root(mean), "distance": np.sqrt(nearest), "age": np.log1p(age)}
            columns |= {f"analogue_{back + 1}_{name}": values for name, values in found.items()}
    return columns
