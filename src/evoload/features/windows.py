"""The one window builder: origins and leads in, scaled inputs out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evoload.features.columns import build_columns
from evoload.features.history import History, mean_before
from evoload.features.seasonal import SeasonalRegression

CHANNELS = 3
"""The series that a recurrent layer reads: see `Batch.channels`."""
_LEADS_PER_ORIGIN = 12
_ROWS_PER_CHUNK = 20_000
_LATE_SKEW = 3.0


@dataclass(frozen=True, eq=False)
class Windows:
    """Forecasts to be made from `origins` (n) at `leads` (n, k), where lead 0 is the origin's own interval.

    An origin is where the readings end. A forecast that starts after a gap has no lead below that gap.
    """

    history: History
    origins: np.ndarray
    leads: np.ndarray
    blind: bool = False
    """Withhold the inputs known ahead over the horizon."""
    made_at: np.ndarray | None = None
    """The position at which each forecast is made, which settles what weather it knows. By default, its start."""

    @classmethod
    def at_leads(cls, history: History, origins: np.ndarray, leads: np.ndarray, blind: bool = False) -> "Windows":
        """Forecasts that have the same `leads` (k) from every origin."""
        return cls(history, origins, np.broadcast_to(leads, (len(origins), len(leads))), blind)

    @property
    def targets(self) -> np.ndarray:
        return self.origins[:, None] + self.leads

    @property
    def starts(self) -> np.ndarray:
        """The first target of each origin."""
        return self.origins + self.leads[:, 0]

    @property
    def as_of(self) -> np.ndarray:
        return self.starts if self.made_at is None else self.made_at

    @property
    def off(self) -> np.ndarray:
        """How much of a day off each target's day was expected to be."""
        return self.history.off_at(self.targets, self.origins[:, None])

    @property
    def slots(self) -> np.ndarray:
        """Each target's local hour, plus 24 on a day off."""
        return self.history.calendar.part_of_day(self.targets, 24) + 24 * (self.off > 0.6)

    @property
    def actual(self) -> np.ndarray:
        """The readings at the targets; NaN where there is none to score."""
        inside = self.targets < len(self.history)
        return np.where(inside, self.history.scored.take(self.targets, mode="clip"), np.nan)

    @property
    def without_weather(self) -> np.ndarray:
        """Which targets lack the first of the inputs known ahead: the temperature, where there is one."""
        if known := self.history.as_known(0, self.origins, self.as_of):
            return np.isnan(known.unfilled(self.targets)) | self.blind
        first = self.history.known_ahead[:, :1]
        return (np.isnan(first[self.targets]) | self.blind).any(axis=-1)

    @property
    def kept_share(self) -> float:
        """The share of the forecasts that take the weather as it was known, and not as it was recorded."""
        return float(self.history.uses_kept(0, self.as_of).mean())

    def rows(self, which: np.ndarray | slice) -> "Windows":
        """Some of the origins."""
        made_at = None if self.made_at is None else self.made_at[which]
        return replace(self, origins=self.origins[which], leads=self.leads[which], made_at=made_at)

    def as_screened(self) -> "list[tuple[np.ndarray, Windows]]":
        """Masks that cover each origin once, each with its windows on the readings as they were screened then."""
        groups = self.history.as_screened_at(self.origins)
        if len(groups) == 1:
            return [(groups[0][0], self if groups[0][1] is self.history else replace(self, history=groups[0][1]))]
        return [(mask, replace(self.rows(mask), history=history)) for mask, history in groups]

    def singly(self) -> list["Windows"]:
        """One origin at a time."""
        return self.chunks(most_rows=1)

    def with_recorded_weather(self) -> "Windows":
        """For rows to learn from: the load answers to the weather that came, not to the forecast of it."""
        return replace(self, made_at=np.full(len(self.origins), len(self.history)))

    def chunks(self, most_rows: int = _ROWS_PER_CHUNK) -> list["Windows"]:
        """Pieces that are small enough to build at once. A row is one lead of one origin."""
        size = max(1, min(most_rows, _ROWS_PER_CHUNK) // self.leads.shape[1])
        return [self.rows(slice(at, at + size)) for at in range(0, len(self.origins), size)]

    @cached_property
    def raw(self) -> np.ndarray:
        """The unscaled inputs, (n, k, columns)."""
        pieces = []
        for chunk in self.chunks():
            columns = build_columns(self.history, chunk.origins[:, None], chunk.leads, self.blind, chunk.as_of)
            pieces.append(np.stack([np.broadcast_to(c.values, chunk.leads.shape) for c in columns], -1, dtype="f4"))
        return np.concatenate(pieces)

    def scaled(self, regression: SeasonalRegression) -> "Batch":
        if "raw" in vars(self) or len(chunks := self.chunks()) == 1:
            baseline, features = regression.transform(self.raw, self.leads)
        else:  # a piece at a time, so that the unscaled inputs never all exist
            baseline, features = np.empty(self.leads.shape), np.empty((*self.leads.shape, len(regression.names)), "f4")
            end = 0
            for chunk in chunks:
                rows, end = slice(end, end + len(chunk.origins)), end + len(chunk.origins)
                baseline[rows], features[rows] = regression.transform(replace(chunk).raw, chunk.leads)
        return Batch(replace(self), regression, baseline, features)  # a copy, so that `raw` can be freed


@dataclass(frozen=True, eq=False)
class Batch:
    """Windows as the learners see them. They predict the seasonal baseline's error, in units of its usual size."""

    windows: Windows
    regression: SeasonalRegression
    baseline: np.ndarray
    features: np.ndarray
    hidden: tuple[str, ...] = ()
    """The groups of inputs that are withheld, for what is not read from `features`. The sequence is `recent`."""

    @property
    def residual(self) -> np.ndarray:
        """What a learner should predict; NaN where there is no reading."""
        return ((self.windows.actual - self.baseline) / self.regression.residual_scale).astype(np.float32)

    def to_kw(self, residual: np.ndarray) -> np.ndarray:
        return self.baseline + self.regression.residual_scale * residual.astype(np.float64)

    @property
    def levels(self) -> np.ndarray:
        """For each origin, what to take off each channel: the last day's mean load, from the first one only."""
        history = self.windows.history.without_effects
        level = mean_before(history.filled_sums, self.windows.origins, history.task.day_steps)
        return np.outer(level / self.regression.load_scale, [1, 0, 0]).astype(np.float32)

    def channels(self, positions: np.ndarray) -> np.ndarray:
        """What a recurrent layer reads at each position: load, anomaly, and day off."""
        history = self.windows.history.without_effects
        load = history.filled[positions] / self.regression.load_scale
        anomaly = history.anomaly[positions] / self.regression.anomaly_scale
        return np.stack([load, anomaly, history.off[positions]], axis=-1, dtype=np.float32)

    def sequences(self, window: int) -> np.ndarray:
        """The last `window` steps before each origin, time first: (window, n, channels)."""
        positions = np.maximum(self.windows.origins + np.arange(-window, 0)[:, None], 0)
        return (self.channels(positions) - self.levels) * np.float32("recent" not in self.hidden)


def in_order(masks: Sequence[np.ndarray], parts: Sequence[np.ndarray]) -> np.ndarray:
    """Join the rows of the origins that some masks have chosen, in the order of all origins."""
    return np.concatenate(parts)[np.argsort(np.concatenate([np.flatnonzero(mask) for mask in masks]))]


def whole_horizon(history: History, origins: np.ndarray, blind: bool = False, gap: int | None = None) -> Windows:
    """The horizon that starts at each of `origins`, from readings that end the usual gap, or `gap` steps, earlier."""
    task = history.task
    gap = task.gap_steps if gap is None else gap
    return Windows.at_leads(history, origins - gap, gap + np.arange(task.horizon_steps), blind)


def sample_windows(history: History, allowed: np.ndarray, rows: int, seed: int, late: bool = False) -> Windows:
    """At most `rows` origin-lead pairs aimed at the `allowed` intervals, so that memory does not grow with history.

    The leads are those of the horizon at the usual gap, or with `late` any that a forecast can have.
    """
    task = history.task
    gap, horizon = (0, task.reach_steps) if late else (task.gap_steps, task.horizon_steps)
    counts = np.concatenate([[0], np.cumsum(allowed & ~np.isnan(history.scored[: len(allowed)]))])
    first = int(np.argmax(~np.isnan(history.actual)))
    origins = np.arange(first + min(7 * task.day_steps, (len(allowed) - first) // 3) + 1, len(allowed))
    before, after = (counts[np.minimum(origins + lead, len(allowed))] for lead in (gap, gap + horizon))
    origins = origins[after > before]
    random = np.random.default_rng(seed)
    width = min(horizon, _LEADS_PER_ORIGIN)
    if len(origins) * width > rows:
        origins = np.sort(random.choice(origins, max(1, rows // width), replace=False))
    if late:  # errors change fastest over the first leads, so those are drawn most
        shares = (np.arange(width) + random.random((len(origins), width))) / width
        return Windows(history, origins, (horizon * shares ** max(1.0, np.log(horizon) / _LATE_SKEW)).astype(int))
    edges = gap + np.linspace(0, horizon, width + 1).astype(int)  # one lead from each stretch of the horizon
    return Windows(history, origins, random.integers(edges[:-1], edges[1:], size=(len(origins), width)))


def within(windows: Windows, allowed: np.ndarray) -> np.ndarray:
    """Which targets are `allowed` intervals with a reading."""
    targets = windows.targets
    return (targets < len(allowed)) & allowed.take(targets, mode="clip") & ~np.isnan(windows.actual)
