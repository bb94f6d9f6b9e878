"""ARIMA: fitted by statsmodels, kept as coefficients, and filtered here, which is as exact and far lighter."""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from evoload.core.config.models import ModelSpec
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.features.history import History
from evoload.features.windows import Windows
from evoload.models.architecture import Weights
from evoload.models.named.regressors import Regressor

_MOST_UNSETTLED_STEPS = 50_000
_CHUNK_CELLS = 1_000_000
_FEWEST_READINGS = 10


def fit_arima(spec: ModelSpec, history: History, allowed: np.ndarray) -> tuple[Regressor, int, Any]:
    """Fit on the last `rows` steps that are allowed. Also gives the readings used, and statsmodels' own result.

    With `weekly`, the default for a horizon of several steps, the series is the change from a week before.
    """
    from statsmodels.tsa.arima.model import ARIMA

    task, weekly, at = history.task, spec.options["weekly"], np.flatnonzero(allowed)
    week = 7 * task.day_steps
    season = week * bool(task.horizon_steps > 1 and np.ptp(at) > 2 * week if weekly is None else weekly)
    order = spec.options["order"] or ((2, 0, 1) if season else (2, 1, 2))
    if np.shape(order) != (3,) or not all(isinstance(n, int) and 0 <= n <= 100 for n in order):
        raise SettingsError(f"model.options: order must be three whole numbers [p, d, q], not {order!r}.")
    span = slice(max(at[0] + season, at[-1] + 1 - (spec.rows or 0)), at[-1] + 1)
    values = np.where(allowed[span], _series(history, season)[span], np.nan)
    if (used := int(np.sum(~np.isnan(values)))) < _FEWEST_READINGS + sum(order):
        raise NotEnoughHistoryError(f"There are {used} readings to fit ARIMA{order} on. Add more history.")
    if np.nanmin(values) == np.nanmax(values):  # a constant has no likelihood to maximise
        order = (0, 0, 0)
    size = float(np.nanstd(values)) or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ARIMA(values / size, order=order, concentrate_scale=any(order[::2])).fit(cov_type="none")
    mean = result.params[0] * size if order[1] == 0 else 0.0
    arrays = {"ar": result.arparams, "ma": result.maparams, "differences": order[1], "mean": mean, "season": season}
    return Regressor("arima", {name: np.array(value) for name, value in arrays.items()}), used, result


def _series(history: History, season: int) -> np.ndarray:
    load = history.filled
    return load - load[np.maximum(np.arange(len(load)) - season, 0)] if season else load


class Filtered:
    """A Kalman filter's state before each step of a history.

    It runs step by step until its gain has settled. From there on it is a fixed linear filter.
    """

    def __init__(self, arrays: Weights, history: History) -> None:
        from scipy.linalg import solve_discrete_lyapunov
        from scipy.signal import lfilter

        size = max(len(arrays["ar"]), len(arrays["ma"])) + 1
        self._ar, self._ma = (np.pad(arrays[key], (0, size - len(arrays[key]))) for key in ("ar", "ma"))
        self.levels = [_series(history, int(arrays["season"]))]
        for _ in range(int(arrays["differences"])):
            self.levels.append(np.diff(self.levels[-1], prepend=self.levels[-1][0]))
        self._values = self.levels.pop() - arrays["mean"]
        self.transition = np.eye(size, k=1) + np.outer(self._ar, np.eye(size)[0])
        shock = np.outer(*[np.append(1, self._ma[:-1])] * 2)
        variance, states = solve_discrete_lyapunov(self.transition, shock), [np.zeros(size)] * (len(self.levels) + 1)
        self._errors, settled = np.zeros(len(history)), 0
        for at in range(len(self.levels), min(len(history), _MOST_UNSETTLED_STEPS)):
            self._errors[at], gain = self._values[at] - states[-1][0], variance[:, 0] / variance[0, 0]
            states.append(self.transition @ (states[-1] + gain * self._errors[at]))
            variance = self.transition @ (variance - np.outer(gain, variance[0])) @ self.transition.T + shock
            if (settled := settled + (variance[0, 0] - 1 < 1e-12)) > 2 * size:
                break
        self._early = np.array(states)
        if (done := len(states) - 1) < len(history):
            polynomials = np.append(1, -self._ar), np.append(1, self._ma)
            self._errors[done:] = lfilter(*polynomials, self._values[done:], zi=-states[-1])[0]

    def states(self, origins: np.ndarray) -> np.ndarray:
        size = len(self._ar)
        before = np.maximum(origins[:, None] - 1 - np.arange(size), 0)
        values, errors = self._values[before], self._errors[before]
        late = [values[:, : size - n] @ self._ar[n:] + errors[:, : size - n] @ self._ma[n:] for n in range(size)]
        early = self._early.take(origins, axis=0, mode="clip")
        return np.where(origins[:, None] < len(self._early), early, np.stack(late, axis=1))


_filtered: WeakKeyDictionary[History, dict[Regressor, Filtered]] = WeakKeyDictionary()
"""A history is filtered once, however many calls its backtest makes."""


def predict_arima(regressor: Regressor, windows: Windows) -> np.ndarray:
    history, arrays = windows.history, regressor.arrays
    known = _filtered.setdefault(history, {})
    if regressor not in known:
        known[regressor] = Filtered(arrays, history)
    filtered, steps = known[regressor], int(windows.leads.max()) + 1
    reach = [np.eye(len(filtered.transition))[0]]
    for _ in range(steps - 1):
        reach.append(reach[-1] @ filtered.transition)
    forecast, size = np.empty(windows.leads.shape), max(1, _CHUNK_CELLS // (steps + 10))
    for at in range(0, len(forecast), size):
        origins, leads = windows.origins[at : at + size], windows.leads[at : at + size]
        path = filtered.states(origins) @ np.array(reach).T + arrays["mean"]
        for level in reversed(filtered.levels):
            path = level[origins - 1, None] + np.cumsum(path, axis=1)
        forecast[at : at + size] = np.take_along_axis(path, leads, axis=1)
    if season := int(arrays["season"]):
        forecast += history.filled[np.maximum(windows.targets - season * (1 + windows.leads // season), 0)]
    return forecast
