"""How large a model's errors get in ordinary weeks, and the first stretch of days that goes beyond that."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evoload.core.durations import DAY, WEEK
from evoload.site.monitoring.error_record import ErrorDay

SHORT_DAYS, BIAS_DAYS, LONG_DAYS = 3, 7, 14
"""The lengths of the windows that slide over the daily errors."""

_DEVIATIONS, _JITTER_DEVIATIONS = 3.6, 3.8
"""Standard deviations from the expected value to a limit. They give a false alarm a year or fewer."""
_JITTER_RISE = 0.4
"""The least rise in jitter that counts, as a share."""
_JITTER_DAYS = 14
"""With a shorter reference, jitter is not judged."""
_OUTLIER_RATIO = 3.0
"""A reference day counts for at most this many times the median day, so that one outlier does not blind the test."""
_PRIOR_DAYS, _PRIOR_SPREAD = 3, 0.5
"""A short reference is filled up with this many days whose RMSE varies by this share."""
_LATEST_DAYS = 7
"""If these last days of the reference stand clearly above the rest, they are the new normal."""
_TINY = 1e-9


@dataclass(frozen=True)
class Breach:
    """A run of days whose RMSE, bias or jitter is beyond its limit."""

    measure: Literal["RMSE", "bias", "jitter"]
    days: Sequence[ErrorDay]
    value: float
    limit: float


@dataclass(frozen=True)
class Thresholds:
    """The error to expect, and the limits beyond which it is drift. All are in kW."""

    expected: float
    raised: float
    """The RMSE that a window's median day must pass."""
    rmse: dict[int, float]
    """For each length of window, in days."""
    bias: float
    jitter: float = np.inf
    """Autocorrelated errors give three days few independent samples, but their changes give many."""

    def breaches(self, days: Sequence[ErrorDay]) -> list[Breach]:
        """Every window of `days` that is beyond its limit, in the order in which they ended."""
        rmse, bias = np.array([day.rmse for day in days]), np.array([day.bias for day in days])
        found = []
        for end in range(SHORT_DAYS, len(days) + 1):
            for length, limit in self.rmse.items():
                window = rmse[max(end - length, 0) : end]
                if len(window) == length and _rms(window) > limit and self._is_broad(window):
                    found.append(Breach("RMSE", days[end - length : end], _rms(window), limit))
            short = days[end - SHORT_DAYS : end]
            jitter = float(np.prod([day.jitter or 0.0 for day in short])) ** (1 / SHORT_DAYS)
            broad = np.median([day.jitter or 0.0 for day in short]) > self.jitter / (1 + _JITTER_RISE / 4)
            if jitter > self.jitter and broad and _rms(rmse[end - SHORT_DAYS : end]) > self.expected:
                found.append(Breach("jitter", short, jitter, self.jitter))
            window = bias[max(end - BIAS_DAYS, 0) : end]
            if len(window) == BIAS_DAYS and min(abs(window.mean()), abs(np.median(window))) > self.bias:
                found.append(Breach("bias", days[end - BIAS_DAYS : end], float(window.mean()), self.bias))
        return found

    def start_of_change(self, days: Sequence[ErrorDay]) -> datetime | None:
        """The start of the first bad day in the breaches that lead up to the latest one, if there is a breach."""
        breaches = self.breaches(days)
        if not breaches:
            return None
        first = breaches[-1].days
        for earlier in (breach.days for breach in reversed(breaches)):
            if earlier[0].end < first[0].end <= earlier[-1].end + WEEK:
                first = earlier
        return next((day for day in first if day.rmse > self.rmse[SHORT_DAYS]), first[0]).end - DAY

    def _is_broad(self, window: np.ndarray) -> bool:
        """Most of its days must be raised: one bad day is not drift."""
        return float(np.median(window)) > self.raised


def learn_thresholds(reference: Sequence[ErrorDay], validation_rmse: float, min_rise: float) -> Thresholds:
    """Set each limit some standard deviations of the reference's own rolling windows above the expected error."""
    rmse, bias = np.array([day.rmse for day in reference]), np.array([day.bias for day in reference])
    count = len(rmse)
    latest = float(np.median(rmse[-_LATEST_DAYS:])) if count else 0.0
    if count:
        shrink = np.minimum(1, _OUTLIER_RATIO * max(float(np.median(rmse)), latest) / np.maximum(rmse, _TINY))
        rmse, bias = rmse * shrink, bias * shrink
    missing = max(_LATEST_DAYS - count, 0)
    usual = max(_rms(np.append(rmse, np.full(missing, validation_rmse))), _TINY)
    expected = latest if latest > (1 + min_rise) * usual else usual

    def margin(deviations: np.ndarray, length: int) -> float:
        seen = len(deviations)
        variance = (np.sum((deviations / usual) ** 2) + _PRIOR_DAYS * _PRIOR_SPREAD**2 / length) / (seen + _PRIOR_DAYS)
        return _DEVIATIONS * float(np.sqrt(variance * (1 + length / (count + _PRIOR_DAYS))))

    limits = {
        length: expected * (1 + max(min_rise, margin(np.sqrt(_rolling(rmse**2, length)) - usual, length)))
        for length in (SHORT_DAYS, LONG_DAYS)
    }
    least_bias = float(np.sqrt((1 + min_rise) ** 2 - 1))  # the bias that would raise the RMSE by min_rise
    most_bias = expected * max(least_bias, margin(_rolling(bias, BIAS_DAYS), BIAS_DAYS))
    return Thresholds(expected, expected * (1 + min_rise), limits, most_bias, _jitter_limit(reference, min_rise))


def _jitter_limit(reference: Sequence[ErrorDay], min_rise: float) -> float:
    """The limit for the geometric mean of three days' jitter. It needs a fortnight of reference."""
    logs = np.log([day.jitter for day in reference if day.jitter])
    if len(logs) < _JITTER_DAYS:
        return np.inf
    means = _rolling(logs, SHORT_DAYS)
    usual = max(np.mean(means), np.median(logs[-_LATEST_DAYS:]) - np.log1p(min_rise) / 2)
    return float(np.exp(usual + max(np.log1p(max(min_rise, _JITTER_RISE)), _JITTER_DEVIATIONS * np.std(means))))


def _rolling(values: np.ndarray, length: int) -> np.ndarray:
    return sliding_window_view(values, length).mean(axis=1) if len(values) >= length else np.empty(0)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
