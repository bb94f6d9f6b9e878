"""A meter as arrays that forecasters can look back through.

Every value at position p is worked out from positions up to p alone (inputs known ahead excepted). That is what makes
a backtest row equal to the forecast from data cut at its origin. The screen may revise its verdict on a reading, so the
few origins that knew another verdict get a history of their own: see `as_screened_at`.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from evoload.core.config.settings import ForecastSettings
from evoload.features.calendar import Calendar, build_calendar
from evoload.features.evolved.grammar import EvolvedInput
from evoload.features.evolved.values import effect_of, recorded_means
from evoload.features.task import ForecastTask, task_for
from evoload.features.weather import AsKnown, InputSeries, KeptForecasts
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD

_PROFILE_WEEKS = 8
_WEEK_DECAY = 0.75
_REST_DAYS = 21
_HOLIDAY_PRIOR = 0.7
"""A site is taken to keep holidays until more than this many have shown otherwise."""
_LATEST_WEIGHT = 5
"""How many times over the last two days count, in judging whether the site keeps its holidays."""
_CHUNK = 100_000
_EPOCH = datetime(1970, 1, 1).toordinal()
MOSTLY_OFF = 0.5
"""Above this share of a holiday, a day is taken as a day off and no longer as an ordinary one."""
LONG_HISTORY = 1_000_000
"""Beyond this many intervals, memory counts for more than speed."""


@dataclass(frozen=True, eq=False)
class History:
    """Positions count intervals from the meter's start. An origin is the first whose reading is not known."""

    task: ForecastTask
    actual: np.ndarray
    """kW; NaN where missing or faulty."""
    calendar: Calendar
    """Runs as far past the last reading as a forecast can, as `known_ahead` does."""
    known_ahead: np.ndarray
    sensors: np.ndarray
    flags: np.ndarray
    """What, if anything, is wrong with each reading: an index into `meter.screen.suspicion.KINDS`."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Lets a worker process recognise a history that it has already prepared."""
    kept: tuple[KeptForecasts | None, ...] = ()
    """For each input known ahead, the forecasts of it that were kept with their times of arrival."""
    excluded: np.ndarray | None = None
    """Which readings the user has left out. They are no targets, but later forecasts still start from them."""
    start: datetime | None = None
    meter: Meter | None = None
    """Whose screen to ask for earlier verdicts. Without it, as in a fit, today's hold for every origin."""

    def __len__(self) -> int:
        return len(self.actual)

    @property
    def is_long(self) -> bool:
        return len(self) > LONG_HISTORY

    @property
    def horizon_end(self) -> int:
        """The position after the horizon that follows the readings at the usual gap."""
        return len(self) + self.task.gap_steps + self.task.horizon_steps

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # the cached arrays stay behind

    def as_screened_at(self, origins: np.ndarray) -> "list[tuple[np.ndarray, History]]":
        """Masks that cover each origin once, each with the history under the verdicts that were known then."""
        if self.meter is None:
            return [(np.ones(len(origins), bool), self)]
        groups, others, load = [], np.ones(len(origins), bool), self.meter.load.to_numpy(np.float64)
        for mask, flags in self.meter.screening.earlier_flags(origins):
            actual = np.where(flags == GOOD, load, np.nan)
            groups.append((mask, replace(self, actual=actual, flags=flags, token=uuid.uuid4().hex, meter=None)))
            others &= ~mask
        return [(others, self), *groups] if others.any() or not groups else groups

    def with_evolved(self, inputs: Sequence[EvolvedInput]) -> "History":
        """The same history with these evolved inputs, in place of any that its task has."""
        if tuple(inputs) == self.task.evolved:
            return self
        return replace(self, task=self.task.model_copy(update={"evolved": tuple(inputs)}), token=uuid.uuid4().hex)

    @property
    def without_effects(self) -> "History":
        """The same history, with the effects of the evolved inputs taken off its readings."""
        return self._without_effects if self.task.evolved else self

    @cached_property
    def _without_effects(self) -> "History":
        positions, means = np.arange(len(self)), recorded_means(self)
        effects = sum(effect_of(each, self, positions, means) for each in self.task.evolved)
        return replace(self.with_evolved(()), actual=self.actual - effects, meter=None)

    def position(self, moment: datetime) -> int:
        """The position of the interval that starts nearest to a moment. It may lie outside the readings."""
        return round((moment - self.start) / self.task.step) if self.start else 0

    @cached_property
    def local_days(self) -> np.ndarray:
        """The date of each position of the calendar, in days since 1970."""
        first = pd.Timestamp(self.start).tz_convert(self.task.timezone).date().toordinal() - _EPOCH
        return first + np.cumsum(np.diff(self.calendar.weekday, prepend=self.calendar.weekday[0]) % 7, dtype=np.int64)

    @cached_property
    def scored(self) -> np.ndarray:
        """The readings that are fitted and scored on; NaN elsewhere."""
        return self.actual if self.excluded is None else np.where(self.excluded, np.nan, self.actual)

    @property
    def scored_days(self) -> float:
        """How many days' worth of such readings there are."""
        return np.count_nonzero(~np.isnan(self.scored)) / self.task.day_steps

    @cached_property
    def lagged(self) -> np.ndarray:
        """The load with its gaps filled from the past, for use as an input. NaN before the first reading."""
        return fill_from_past(self.actual, self.task.day_steps, days=(7, 14, 1))

    @cached_property
    def filled(self) -> np.ndarray:
        """`lagged` with no NaN: the first reading stands for all that came before it."""
        unknown = np.isnan(self.lagged)
        first = np.nan_to_num(self.lagged[np.argmin(unknown)])
        return np.where(unknown, first, self.lagged) if unknown.any() else self.lagged

    @cached_property
    def holiday(self) -> np.ndarray:
        """The calendar's share of a holiday, scaled by how far this site had kept the holidays a horizon before."""
        positions = np.arange(len(self.calendar.holiday))
        return self.holiday_at(positions, positions)

    def holiday_at(self, positions: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """`holiday` as it was known at `origins`. That differs only for positions over a horizon after them."""
        known_at = np.clip(np.minimum(positions - self.task.horizon_steps + 1, origins), 0, len(self))
        is_whole = self.calendar.holiday[positions] > MOSTLY_OFF
        kept = np.where(self.calendar.closed[positions], 1, self._observance[is_whole.astype(int), known_at])
        return (self.calendar.holiday[positions] * kept).astype(np.float32)

    def off_at(self, positions: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """`off` as it was known at `origins`."""
        return np.maximum(self.calendar.weekend[positions], self.holiday_at(positions, origins))

    @cached_property
    def _observance(self) -> np.ndarray:
        """Two rows: how far the site keeps any special day, and how far it keeps whole holidays.

        They are kept apart because a site that works on a half day or a bridge day may still close on the holiday.
        """
        return np.stack([self._observed(0), self._observed(MOSTLY_OFF)])

    def _observed(self, least_share: float) -> np.ndarray:
        """At each origin, how far the site has kept its holidays of over that share, from 0 to 1.

        The last two days count most: they show whether it is working through the present run of days off.
        """
        calendar, day = self.calendar, self.task.day_steps
        share = (calendar.holiday * (1 - calendar.weekend) * ~calendar.closed)[: len(self)]
        at = np.flatnonzero(share > least_share)
        working = self._weekly(at, at, calendar.holiday)
        expected, found = share[at] * (self.at_rest(at, at, calendar.weekend) - working), self.actual[at] - working
        usable = ~np.isnan(expected + found)
        at, expected, found = at[usable], expected[usable], found[usable]
        origins = np.arange(len(self) + 1)
        seen, older = np.searchsorted(at, origins), np.searchsorted(at, origins - 2 * day)
        sums = map(running_sums, (expected * found, expected**2, share[at] ** 2 / day))
        agreement, size, days = (each[older] + _LATEST_WEIGHT * (each[seen] - each[older]) for each in sums)
        kept = np.clip(agreement / np.where(size > 0, size, np.inf), 0, 1)
        return (days * kept + _HOLIDAY_PRIOR) / (days + _HOLIDAY_PRIOR)

    @cached_property
    def off(self) -> np.ndarray:
        """How much of a day off each position's day is, from 0 to 1."""
        return np.maximum(self.calendar.weekend, self.holiday)

    @cached_property
    def working_days_off(self) -> np.ndarray:
        """Which readings lie on a closure, or on a holiday that the site keeps, outside the weekend."""
        return ((self.holiday > MOSTLY_OFF) & (self.calendar.weekend == 0))[: len(self)]

    @cached_property
    def without_working_days_off(self) -> "History":
        """The same history without those readings, so that `lagged` has ordinary days in their place."""
        if not self.working_days_off.any():
            return self
        return replace(self, actual=np.where(self.working_days_off, np.nan, self.actual))

    @cached_property
    def anomaly(self) -> np.ndarray:
        """How far each reading lay from the usual load for its time; zero where either is unknown."""
        chunks = np.array_split(np.arange(len(self)), 1 + len(self) // _CHUNK)
        return np.nan_to_num(self.actual - np.concatenate([self.usual(chunk, chunk) for chunk in chunks]))

    @cached_property
    def filled_sums(self) -> np.ndarray:
        return running_sums(self.filled)

    @cached_property
    def anomaly_sums(self) -> np.ndarray:
        return running_sums(self.anomaly)

    @cached_property
    def anomaly_size_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Running sums of the anomaly's size, and of the size of its change from step to step."""
        return running_sums(np.abs(self.anomaly)), running_sums(np.abs(np.diff(self.anomaly, prepend=0)))

    @cached_property
    def known_ahead_filled(self) -> np.ndarray:
        return fill_from_past(self.known_ahead, self.task.day_steps, days=tuple(range(1, 9)))

    @cached_property
    def sensors_filled(self) -> np.ndarray:
        return fill_from_past(self.sensors, self.task.day_steps, days=(1,))

    def uses_kept(self, column: int, as_of: np.ndarray) -> np.ndarray:
        """Which forecasts, made at these positions, take an input as it was known. A live one has the latest."""
        kept = self.kept[column] if column < len(self.kept) else None
        return (as_of < len(self)) & (kept is not None and kept.covers(as_of, self.task.day_steps))

    def as_known(self, column: int, origins: np.ndarray, as_of: np.ndarray) -> AsKnown | None:
        """An input known ahead, as it was known to the forecasts made at `as_of`. None if all take it as recorded."""
        if not (uses := self.uses_kept(column, as_of)).any() or (kept := self.kept[column]) is None:
            return None
        recorded = self.known_ahead[:, column]
        return AsKnown(kept, recorded, origins, np.where(uses, as_of, len(recorded)), self.task.day_steps)

    def input_series(self, column: int, origins: np.ndarray, as_of: np.ndarray) -> InputSeries:
        return self.as_known(column, origins, as_of) or self.recorded(self.task.known_ahead[column])

    def recorded(self, name: str) -> InputSeries:
        """An input known ahead or a sensor, as it was recorded."""
        return self._recorded[name]

    @cached_property
    def _recorded(self) -> "dict[str, _Recorded]":
        columns = (*self.known_ahead_filled.T, *self.sensors_filled.T)
        return dict(zip(self.task.known_ahead + self.task.sensors, map(_Recorded, columns), strict=True))

    def days_before(self, positions: np.ndarray, days: np.ndarray | int) -> np.ndarray:
        """The positions at the same local time, some days earlier. They may be negative."""
        shift = self.calendar.clock_shift
        earlier = positions - days * self.task.day_steps
        return earlier + shift[positions] - shift.take(earlier, mode="clip")

    def usual(self, positions: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The load at this time of the week in recent weeks, moved towards a day off on a holiday."""
        usual = self._weekly(positions, origins, self.holiday)
        share = self.holiday_at(positions, origins) * (1 - self.calendar.weekend[positions])
        special = share > 0
        rest = self.at_rest(positions[special], np.broadcast_to(origins, positions.shape)[special], self.off)
        usual[special] += share[special] * np.nan_to_num(rest - usual[special])
        return usual

    def _weekly(self, positions: np.ndarray, origins: np.ndarray, holiday: np.ndarray) -> np.ndarray:
        weeks = np.arange(1, _PROFILE_WEEKS + 1)
        earlier = self.days_before(positions[..., None], 7 * weeks)
        ordinary = 1 - 0.98 * holiday.take(earlier, mode="clip")
        return weighted_mean(known(self.actual, earlier, origins[..., None]), ordinary * _WEEK_DECAY**weeks)

    def at_rest(self, positions: np.ndarray, origins: np.ndarray, off: np.ndarray) -> np.ndarray:
        """The load at this time of day on recent days off."""
        days = np.arange(1, _REST_DAYS + 1)
        earlier = self.days_before(positions[..., None], days)
        weights = (off.take(earlier, mode="clip") > 0.9) * 0.9**days
        return weighted_mean(known(self.actual, earlier, origins[..., None]), weights)


@dataclass(frozen=True)
class _Recorded:
    filled: np.ndarray

    def at(self, positions: np.ndarray) -> np.ndarray:
        return self.filled.take(positions, mode="clip")

    def mean_before(self, ends: np.ndarray, steps: int) -> np.ndarray:
        return mean_before(self._sums, ends, steps)

    @cached_property
    def _sums(self) -> np.ndarray:
        return running_sums(np.nan_to_num(self.filled))


def build_history(meter: Meter, task: ForecastTask, hindsight: bool = False) -> History:
    """Lay a meter out for a task. An input that the meter lacks is taken as missing.

    `hindsight` holds the screen's latest verdicts for every origin. It is for fitting, never for forecasting.
    """
    grid, flags = meter.grid(task.reach_steps), meter.flags
    return History(
        task=task,
        actual=np.where(flags == GOOD, meter.load.to_numpy(np.float64), np.nan),
        flags=flags,
        calendar=build_calendar(grid, task.step, task.timezone, task.country, task.closures),
        known_ahead=_columns(meter.known_ahead, task.known_ahead, grid),
        sensors=_columns(meter.sensors, task.sensors, grid[: len(meter)]),
        kept=tuple(KeptForecasts.of(meter, name, grid) for name in task.known_ahead),
        excluded=excluded_readings(meter, task) if task.excluded else None,
        start=meter.start,
        meter=None if hindsight else meter,
    )


def excluded_readings(meter: Meter, task: ForecastTask) -> np.ndarray:
    """Which of the meter's intervals lie in a span that the task leaves out."""
    found = np.zeros(len(meter), bool)
    if task.excluded:
        days = meter.grid().tz_convert(task.timezone).tz_localize(None).to_numpy().astype("datetime64[D]")
        for first, last in task.excluded:
            found |= (days >= np.datetime64(first)) & (days <= np.datetime64(last))
    return found


def history_to_fit(meter: Meter, settings: ForecastSettings) -> History:
    """Lay a meter out for fitting or analysis. Faults are flagged with hindsight.

    Args:
        meter: The readings.
        settings: The horizon and the calendar.

    Returns:
        The load, calendar and other inputs as arrays on one grid.

    Raises:
        SettingsError: If the horizon is not a whole number of steps, or no holidays are known for the country.
    """
    return build_history(meter, task_for(meter, settings), hindsight=True)


def _columns(table: pd.DataFrame, names: tuple[str, ...], grid: pd.DatetimeIndex) -> np.ndarray:
    if table.empty or not names:
        return np.full((len(grid), len(names)), np.nan)
    return table.reindex(index=grid, columns=list(names)).to_numpy(np.float64)


def known(series: np.ndarray, positions: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Values at `positions`; NaN for those before the start, or not yet known at the origin."""
    return np.where((positions >= 0) & (positions < origins), series.take(positions, mode="clip"), np.nan)


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean over the last axis of the values that are present; NaN where none is."""
    present = ~np.isnan(values)
    weights = np.where(present, weights, 0.0)
    total = weights.sum(axis=-1)
    return (np.where(present, values, 0.0) * weights).sum(axis=-1) / np.where(total > 0, total, np.nan)


def running_sums(series: np.ndarray) -> np.ndarray:
    """Element p is the sum of the first p values."""
    return np.concatenate([[0.0], np.cumsum(series, dtype=np.float64)])


def mean_before(sums: np.ndarray, ends: np.ndarray, steps: int) -> np.ndarray:
    """The mean of the `steps` values before each of `ends`, from their running sums."""
    ends = np.clip(ends, 1, len(sums) - 1)
    starts = np.maximum(ends - max(steps, 1), 0)
    return (sums[ends] - sums[starts]) / (ends - starts)


def fill_from_past(values: np.ndarray, day_steps: int, days: tuple[int, ...]) -> np.ndarray:
    """Hold the last value for up to two hours, then copy from the first of `days` earlier that has one."""
    if values.ndim == 2 and values.shape[1] > 1:  # a column at a time takes a fraction of the memory
        columns = np.empty(values.shape, order="F")
        for at in range(values.shape[1]):
            columns[:, at] = fill_from_past(values[:, at], day_steps, days)
        return columns
    table = pd.DataFrame(values)
    if not table.isna().any(axis=None):
        return values
    filled = table.ffill(limit=day_steps // 12) if day_steps >= 12 else table
    for back in days:
        filled = filled.fillna(table.shift(back * day_steps))
    for _ in range(4):  # carries the weekly shape through holes of some weeks
        filled = filled.fillna(filled.shift(7 * day_steps))
    return filled.ffill().to_numpy().reshape(values.shape)
