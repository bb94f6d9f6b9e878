"""The Gaussian process, given some days. A day's load is its level, in logs, times its shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evoload.models.daily.covariance import (
    JITTER,
    PASSING,
    WEATHER,
    Variances,
    covariances,
    inverse_of,
    learn_variances,
    usual_variances,
)
from evoload.models.daily.days import DayTable, season_apart
from evoload.models.daily.steps import Step, find_step

MOST_DAYS = 1100
"""Only the latest are used, since the work grows with the cube of their number."""
LEAST_WEATHER = 0.85
"""The share of the days that must have weather. With less, a whole season might be left out."""
_OFFSET = 0.1
"""This share of the mean load is added before logs are taken, so that a day with no load is no extreme."""
_ODD_DAY = 2.0
"""A day that is over so many standard deviations from what the others imply counts for less."""
_YEAR_END_SEEN = 400
"""A history of so many days has an earlier Christmas to learn the lull from."""
_LATEST_LULL = 4
"""If the readings end around Christmas, that lull gets this many times the usual variance, so it is no new level."""
_NEAR_DAYS = 21
"""A simulated day takes the errors of a real day that lies at most this far from it in the year."""
_FREEDOM = 6
"""The degrees of freedom of the Student distribution that errors of the level are drawn from."""
_WIDENING = 1.3
"""Those errors are enlarged by this factor, since the variances behind them are only estimates."""


@dataclass(frozen=True, eq=False)
class DailyProcess:
    """`loads` is in kW, (days, times of day), with nothing missing. `variances` are of the level and of the shape."""

    days: DayTable
    loads: np.ndarray
    variances: tuple[Variances, ...]

    @classmethod
    def of(cls, days: DayTable, loads: np.ndarray, variances: tuple[Variances, ...] = ()) -> "DailyProcess":
        """Leave out the days with no loads or no weather; or the weather, if many lack it.

        Without `variances` that suit what is left, it has the usual ones.
        """
        used = np.flatnonzero(~np.isnan(loads[:, 0]))[-MOST_DAYS:]
        has_weather = ~np.isnan(days.weather[used]).any(axis=1)
        if has_weather.sum() < LEAST_WEATHER * len(used):
            days, has_weather = days.under(days.weather[:, :0]), np.ones(len(used), bool)
        usual, used = usual_variances(days.weather.shape[1] > 0), used[has_weather]
        are_suitable = variances and variances[0].keys() == usual[0].keys()
        return cls(days.rows(used), loads[used], variances if are_suitable else usual)

    def learned(self, rounds: int = 4) -> "DailyProcess":
        """The same process with the variances that suit these days."""
        targets = self._level - self._step.of(self.days), self._shape
        return DailyProcess(self.days, self.loads, learn_variances(self.days, targets, self.variances, rounds))

    def predict(self, days: DayTable, weathers: list[np.ndarray]) -> np.ndarray:
        """The mean load under each of several `DayTable.weather`: (weathers, days, times of day)."""
        names = [name for name in self.variances[0] if name not in WEATHER]
        level, shape = self._means(days, names)
        level += self._step.of(days)
        effects = (self._means(days.under(each), list(WEATHER)) for each in weathers)
        return np.stack([self._size(level + a) * (1 + shape + b) - self._offset for a, b in effects])

    def simulate(self, days: DayTable, means: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Add errors to `means`, (draws, days, times of day), in place.

        Those that last are drawn from the process. Those that pass are real ones, a week at a time, from the same
        season. So peaks are as high, and nights as still, as the site's own.
        """
        levels = np.exp(self._level_errors(days, len(means), random))
        levels /= levels.mean(axis=0)
        residuals, offset = self.loads - self._smooth, self._offset
        sizes = self._smooth.mean(axis=1) + offset
        for mean, level, source in zip(means, levels, self._sources(days, len(means), random), strict=True):
            growth = np.clip((mean.mean(axis=1) + offset) / sizes[source], 0.5, 1.5)
            mean += growth[:, None] * residuals[source] + offset
            mean *= level[:, None]
            mean -= offset
        return means

    @cached_property
    def _offset(self) -> float:
        return float(_OFFSET * np.abs(self.loads).mean() - 2 * min(self.loads.min(), 0)) or 1e-9

    @cached_property
    def _level(self) -> np.ndarray:
        """The log of each day's mean load over the mean of all days, in a column."""
        daily_means = self.loads.mean(axis=1, keepdims=True)
        return np.log((daily_means + self._offset) / (self.loads.mean() + self._offset))

    @cached_property
    def _smooth_level(self) -> np.ndarray:
        """Each day's level, without the noise that is over within days."""
        return np.asarray(self._lasting_covariances[0] @ self._level_weights + self._step.of(self.days))

    @cached_property
    def _shape(self) -> np.ndarray:
        """The mean profile of that kind of day, and what is left as a share of the smooth level.

        A share of the day's own level would make too much of the days with little load.
        """
        loads, is_working = self.loads + self._offset, self.days.working > 0.5
        profiles = np.empty(loads.shape)
        for kind in np.unique(is_working):
            profiles[is_working == kind] = loads[is_working == kind].mean(axis=0) / loads[is_working == kind].mean()
        left = loads - profiles * loads.mean(axis=1, keepdims=True)
        return np.asarray(profiles - 1 + left / self._size(self._smooth_level))

    def _size(self, level: np.ndarray) -> np.ndarray:
        """A level in kW, with the offset. A mean in logs is under the mean, so it is scaled to the days' energy."""
        scale = (self.loads.mean() + self._offset) / np.exp(self._smooth_level).mean()
        return np.asarray(scale * np.exp(np.clip(level, -9, self._level.max() + 1)))

    @cached_property
    def _lasting_covariances(self) -> list[np.ndarray]:
        return covariances(self.days, self.days, self.variances, self._lasting)

    @cached_property
    def _own_covariances(self) -> list[np.ndarray]:
        passing = covariances(self.days, self.days, self.variances, PASSING)
        sums = [a + b for a, b in zip(self._lasting_covariances, passing, strict=True)]
        number = self.days.number
        if number[-1] - number[0] > _YEAR_END_SEEN:
            latest = self.days.near_year_end * (number > number[-1] - 42)
            nearness = np.exp(-np.abs(number[:, None] - number) / 10)
            sums[0] += _LATEST_LULL * self.variances[0]["year end"] * np.outer(latest, latest) * nearness
        return [each + JITTER * np.eye(len(each)) for each in sums]

    @cached_property
    def _plain_inverse(self) -> np.ndarray:
        return inverse_of(self._own_covariances[0])

    @cached_property
    def _level_inverse(self) -> np.ndarray:
        """The inverse of the levels' covariance, with more noise on odd days so that they count for less."""
        precision = np.diag(self._plain_inverse)
        surprise = (self._plain_inverse @ (self._level - self._step.of(self.days)))[:, 0] ** 2 / precision
        return inverse_of(self._own_covariances[0] + np.diag(np.maximum(surprise / _ODD_DAY**2 - 1, 0) / precision))

    @cached_property
    def _level_weights(self) -> np.ndarray:
        return np.asarray(self._level_inverse @ (self._level - self._step.of(self.days)))

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        return self._level_weights, inverse_of(self._own_covariances[1]) @ self._shape

    def _means(self, days: DayTable, names: list[str]) -> list[np.ndarray]:
        """What these parts add to the level and to the shape."""
        sums = covariances(days, self.days, self.variances, names)
        return [each @ weights for each, weights in zip(sums, self._weights, strict=True)]

    @cached_property
    def _lasting(self) -> list[str]:
        return [name for name in self.variances[0] if name not in PASSING]

    @cached_property
    def _smooth(self) -> np.ndarray:
        """The loads, without the noise that is over within days."""
        shape = self._lasting_covariances[1] @ self._weights[1]
        return np.asarray(self._size(self._smooth_level) * (1 + shape) - self._offset)

    @cached_property
    def _step(self) -> Step:
        return find_step(self.days, self._level[:, 0], self._plain_inverse)

    def _level_errors(self, days: DayTable, count: int, random: np.random.Generator) -> np.ndarray:
        """Draw errors of the level, (draws, days), in logs and with heavy tails. The second half mirrors the first."""
        (own,), (shared,) = (covariances(days, b, self.variances[:1], self._lasting) for b in (days, self.days))
        sizes, directions = np.linalg.eigh(own - shared @ self._level_inverse @ shared.T)
        half = random.standard_normal((-(-count // 2), len(days))) * np.sqrt(sizes.clip(0)) @ directions.T
        half *= _WIDENING * np.sqrt((_FREEDOM - 2) / random.chisquare(_FREEDOM, (len(half), 1)))
        return np.concatenate([half, -half])[:count].clip(-1.5, 1.5)

    def _sources(self, days: DayTable, count: int, random: np.random.Generator) -> np.ndarray:
        """For each draw and day, the row of a known day of its kind. A week's are from one week of that season."""
        number, found = self.days.number, np.empty((count, len(days)), int)
        is_working = self.days.working > 0.5
        for first in range(0, len(days), 7):
            apart = season_apart(number, days.number[first])
            starts = random.choice(number[apart <= max(_NEAR_DAYS, np.sort(apart)[: 2 * _NEAR_DAYS][-1])], count)
            for kind in (True, False):
                wanted = first + np.flatnonzero((days.working[first : first + 7] > 0.5) == kind)
                alike = np.flatnonzero(is_working == kind) if kind in is_working else np.arange(len(number))
                places = np.minimum(np.searchsorted(number[alike], starts), len(alike) - len(wanted))
                found[:, wanted] = alike.take(places[:, None] + np.arange(len(wanted)), mode="clip")
        return found
