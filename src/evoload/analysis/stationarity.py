"""The augmented Dickey-Fuller test, and a table of partial autocorrelations."""

import warnings

import numpy as np
import pandas as pd

from evoload.models.named.lags import partial_autocorrelation

_MOST_READINGS = 20_000
_FEWEST_READINGS = 20


def adf(values: np.ndarray, most: int = _MOST_READINGS) -> pd.DataFrame:
    """Run the augmented Dickey-Fuller test, with a constant and lags chosen by AIC.

    Args:
        values: The series. Gaps are closed up.
        most: How many of its last readings to use.

    Returns:
        One row: statistic, p_value, lags, readings, critical_1pct, critical_5pct, critical_10pct, stationary, note.
        `stationary` says that a unit root is rejected at 5%; it does not say that there are no seasons.
    """
    from statsmodels.tsa.stattools import adfuller

    series = np.asarray(values, np.float64)
    present = series[np.isfinite(series)]
    used = present[-most:]
    row: dict[str, object] = {"statistic": np.nan, "p_value": np.nan, "lags": None, "readings": len(used)}
    row |= {f"critical_{level}pct": np.nan for level in (1, 5, 10)} | {"stationary": None}
    if len(used) < _FEWEST_READINGS or np.ptp(used) <= 1e-12 * np.abs(used).max():
        return pd.DataFrame([row | {"note": f"The test needs {_FEWEST_READINGS} readings, not all the same."}])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an exactly repeating series makes the regression singular
        statistic, p_value, lags, _, critical = tuple(adfuller((used - used.mean()) / used.std()))[:5]
    if not np.isfinite(statistic):
        return pd.DataFrame([row | {"note": "The readings follow an exact rule, so there is nothing to test."}])
    row |= {"statistic": statistic, "p_value": p_value, "lags": lags, "stationary": bool(p_value < 0.05)}
    row |= {f"critical_{level}pct": critical[f"{level}%"] for level in (1, 5, 10)}
    note = f"Tested on the last {len(used):,} of {len(present):,} readings." if len(used) < len(present) else ""
    return pd.DataFrame([row | {"note": note}])


def pacf_table(values: np.ndarray, max_lag: int, threshold: float = 0.1) -> pd.DataFrame:
    """Tabulate partial autocorrelations.

    Args:
        values: The series, with NaN for gaps.
        max_lag: The furthest lag.
        threshold: The size from which a lag is chosen.

    Returns:
        `lag` from 1, its `pacf`, and whether it is `chosen`.
    """
    found = partial_autocorrelation(values, max_lag)[1:]
    return pd.DataFrame({"lag": np.arange(1, len(found) + 1), "pacf": found, "chosen": np.abs(found) >= threshold})
