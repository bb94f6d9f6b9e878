"""Errors that are joined over time. A peak or a day's energy depends on which hours go wrong together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evoload.core.durations import HOUR
from evoload.features.windows import Windows
from evoload.models.distribution.intervals import Calibrated, earlier_origins
from evoload.models.distribution.knots import even_scores, values_at
from evoload.models.routing import by_lead

Sampler = Callable[[Windows, int, int], np.ndarray]
"""From one origin, an even number of draws and a seed to values of the shape (leads, draws)."""

_FEWEST_DRAWS, _USUAL_DRAWS = 128, 1000
_USUAL_NUMBERS = 5_000_000
"""A long horizon gets fewer draws, so that they take about 40 MB."""
_FREEDOM = 4
_OWN_SHARE = 0.8
"""At most this share of the variance comes from mixtures of the past errors themselves."""
_LEVEL_SHARE = 0.1
"""This share of the variance is a shift of all the leads together, which the last weeks may not have shown."""
_PRIOR_PATHS = 3
_LASTING_HOURS = 4.0


def usual_draws(steps: int, most: int = _USUAL_DRAWS) -> int:
    """An even number of paths that is enough for a horizon of so many steps."""
    return int(np.clip(_USUAL_NUMBERS // steps, _FEWEST_DRAWS, most)) // 2 * 2


@dataclass(frozen=True, eq=False)
class Distribution:
    """The joint distribution of one forecast: that of each interval, and how the intervals go together."""

    knots: np.ndarray
    """kW, with the shape (leads, knots)."""
    floor: float | None
    window: Windows
    sampler: Sampler
    """Only the order of its draws at each lead is used, so it cannot change any interval's distribution."""

    def paths(self, count: int, seed: int) -> np.ndarray:
        """kW, with the shape (leads, count). Each lead's values are evenly spaced quantiles of its distribution."""
        draws = max(count + count % 2, _FEWEST_DRAWS)
        order = self.sampler(self.window, draws, seed).argsort(axis=1)
        rising = np.clip(values_at(self.knots, even_scores(draws)), self.floor, None)
        paths = np.empty(order.shape)
        np.put_along_axis(paths, order, rising, axis=1)
        return paths[:, :count]

    @cached_property
    def usual_paths(self) -> np.ndarray:
        """The paths that peaks and energy are read from."""
        return self.paths(usual_draws(len(self.knots)), seed=0)


def like_recent_errors(usual: Calibrated, late: Calibrated, one: Windows, count: int, seed: int) -> np.ndarray:
    """A `Sampler` of errors that go together as those of the last four weeks did, at the same leads."""
    history, earlier = one.history, earlier_origins(one)[0][0]
    earlier = earlier[earlier >= history.task.day_steps]
    past = Windows.at_leads(history, earlier, one.leads[0])
    scores = np.empty(past.leads.shape)
    if len(earlier):
        scores = by_lead(past, replace(usual, fitted_until=0).past_scores, replace(late, fitted_until=0).past_scores)
    return joined_errors(np.where(past.targets < one.origins[0], scores, np.nan), history.task.step / HOUR, count, seed)


def joined_errors(past: np.ndarray, step_hours: float, count: int, seed: int) -> np.ndarray:
    """Draws, (leads, count), that move together as the `past` normal scores do: (origins, leads), with NaN.

    It is a Student copula, since large errors come on the same days. A few weeks cannot settle how each hour goes with
    each other, so their covariance is mixed with one of the distance in time alone.
    """
    random, steps = np.random.default_rng(seed), past.shape[1]
    past = np.clip(np.nan_to_num(past[np.mean(~np.isnan(past), axis=1) > 0.5]), -3, 3)
    past /= max(float(np.sqrt(np.mean(past**2))), 1e-9) if past.size else 1.0
    distances = np.minimum(np.arange(2 * steps), np.arange(2 * steps, 0, -1))
    prior = np.maximum(np.fft.rfft(np.exp(-distances * step_hours / _LASTING_HOURS)).real, 0)
    power = (np.abs(np.fft.rfft(past, 2 * steps)) ** 2).sum(axis=0) / steps + _PRIOR_PATHS * prior
    noise = np.fft.rfft(random.standard_normal((count // 2, 2 * steps), np.float32))
    steady = np.fft.irfft(noise * np.sqrt(power / (len(past) + _PRIOR_PATHS)).astype(np.float32))[:, :steps]
    share = _OWN_SHARE * len(past) / (len(past) + _PRIOR_PATHS)
    own = random.standard_normal((count // 2, len(past))) @ past / np.sqrt(max(len(past), 1))
    half = np.sqrt(share) * own + np.sqrt(1 - share) * steady
    half = np.sqrt(1 - _LEVEL_SHARE) * half + np.sqrt(_LEVEL_SHARE) * random.standard_normal((len(half), 1))
    half *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(half), 1)))
    return np.concatenate([half, -half]).T
