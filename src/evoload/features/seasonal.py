"""All that is learned about the data before any network is: the seasonal baseline, and the size of each input."""

import numpy as np
from pydantic import BaseModel

from evoload.features.columns import Column

_RIDGE = 0.1
_CLIP = 8.0
_TINY = 1e-9


class SeasonalRegression(BaseModel, frozen=True):
    """Turns raw inputs into a seasonal baseline in kW and standardised inputs that are relative to it."""

    names: tuple[str, ...]
    groups: tuple[str, ...]
    is_load: tuple[bool, ...]
    weights: tuple[tuple[float, ...], ...]
    """For each band of leads, the weight of each guess's distance from the usual load."""
    center: tuple[float, ...]
    scale: tuple[float, ...]
    residual_scale: float
    load_scale: float
    anomaly_scale: float

    def transform(self, raw: np.ndarray, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The baseline and the inputs. A missing input is given its mean."""
        is_load = np.array(self.is_load)
        baseline = _baseline(raw, leads, is_load, np.array(self.weights))
        features = _relative(raw, baseline, is_load)
        features -= np.array(self.center, dtype=np.float32)
        features /= np.array(self.scale, dtype=np.float32)
        return baseline, np.clip(np.nan_to_num(features, copy=False), -_CLIP, _CLIP, out=features)

    def columns_of(self, groups: tuple[str, ...]) -> np.ndarray:
        """The indices of the core inputs and of those in `groups`."""
        return np.flatnonzero([group == "core" or group in groups for group in self.groups])


def lead_band(leads: np.ndarray) -> np.ndarray:
    """Leads 0, 1 to 2, 3 to 6, 7 to 14, and so on, numbered from 0."""
    return np.log2(leads + 1.5).astype(int)


def fit_regression(
    columns: list[Column], raw: np.ndarray, leads: np.ndarray, actual: np.ndarray, horizon_steps: int
) -> SeasonalRegression:
    """Learn from rows that all have a reading: `raw` is (rows, columns). Every lead is below `horizon_steps`."""
    is_load = np.array([column.is_load for column in columns])
    usual = raw[:, 0].astype(np.float64)
    distances, anomaly, bands = raw[:, is_load] - usual[:, None], actual - usual, lead_band(leads)
    pooled = _robust_ridge(distances, anomaly, np.zeros(is_load.sum()))
    n_bands = int(lead_band(np.array(horizon_steps - 1))) + 1
    weights = np.array([_robust_ridge(distances[bands == b], anomaly[bands == b], pooled) for b in range(n_bands)])
    baseline = _baseline(raw, leads, is_load, weights)
    center, spread = np.array(list(map(_center_and_spread, _relative(raw, baseline, is_load).T, is_load))).T
    floor = 1e-6 * np.abs(actual).mean() + _TINY
    residual_scale = max(float(np.std(actual - baseline)), floor)
    # An input that hardly varied while fitting must not become huge when it does.
    scale = np.where(is_load, np.maximum(spread, 0.3 * residual_scale), np.where(spread > 1e-6, spread, 1.0))
    is_switch = np.array([column.group in ("core", "calendar") for column in columns]) & ~is_load
    scale = np.where(is_switch, np.maximum(scale, 0.4), scale)
    return SeasonalRegression(
        names=tuple(column.name for column in columns),
        groups=tuple(column.group for column in columns),
        is_load=tuple(is_load.tolist()),
        weights=tuple(map(tuple, weights.tolist())),
        center=tuple(center.tolist()),
        scale=tuple(scale.tolist()),
        residual_scale=residual_scale,
        load_scale=max(float(np.std(actual)), floor),
        anomaly_scale=max(float(np.std(anomaly)), floor),
    )


def _center_and_spread(values: np.ndarray, is_load: bool) -> tuple[float, float]:
    """A guess's distance from the baseline keeps its zero."""
    present = values[np.isfinite(values)].astype(np.float64)
    if not len(present):
        return 0.0, 0.0
    center = 0.0 if is_load else float(present.mean())
    return center, float(np.sqrt(np.mean((present - center) ** 2)))


def _baseline(raw: np.ndarray, leads: np.ndarray, is_load: np.ndarray, weights: np.ndarray) -> np.ndarray:
    usual = raw[..., 0].astype(np.float64)
    return usual + ((raw[..., is_load] - usual[..., None]) * weights[lead_band(leads)]).sum(axis=-1)


def _relative(raw: np.ndarray, baseline: np.ndarray, is_load: np.ndarray) -> np.ndarray:
    return raw - baseline.astype(np.float32)[..., None] * is_load


def _robust_ridge(x: np.ndarray, y: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Huber regression with no intercept, drawn towards `prior` where rows are few."""
    if not len(y):
        return prior
    coefficients, row_weights = prior, np.ones(len(y))
    unweighted, from_prior = x.T @ x, y - x @ prior
    error = from_prior
    for _ in range(3):
        outliers = row_weights < 1  # they are few, so it is quicker to take them off than to add up all rows again
        gram = unweighted - (x[outliers].T * (1 - row_weights[outliers])) @ x[outliers]
        penalty = (_RIDGE * len(y) + 100) * min(np.mean(error**2), np.mean(y**2)) + _TINY
        coefficients = prior + np.linalg.lstsq(gram + penalty * np.eye(len(prior)), (row_weights * from_prior) @ x)[0]
        error = np.abs(y - x @ coefficients)
        row_weights = np.minimum(1.0, 2 * np.sqrt(np.mean(error**2)) / (error + _TINY))
    return coefficients
