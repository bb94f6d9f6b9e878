"""The rows that learners are fitted and validated on."""

import hashlib
from dataclasses import dataclass

import numpy as np

from evoload.core.errors import NotEnoughHistoryError
from evoload.features.columns import build_columns
from evoload.features.history import History
from evoload.features.seasonal import SeasonalRegression, fit_regression
from evoload.features.splits import validation_mask
from evoload.features.windows import Batch, Windows, sample_windows, within

_MOST_VALIDATION_ROWS = 60_000
_MOST_REGRESSION_ROWS = 160_000

LabelledRows = tuple[np.ndarray, np.ndarray]
"""A table of inputs, and the target of each of its rows."""


@dataclass(frozen=True)
class Rows:
    """A batch, and the scaled target of each of its rows: NaN for a row that belongs to another period."""

    batch: Batch
    target: np.ndarray

    def labelled(self) -> LabelledRows:
        return labelled_rows(self.batch.features, self.target)


def labelled_rows(features: np.ndarray, target: np.ndarray) -> LabelledRows:
    """A flat table with one row for each origin and lead that has a target, and those targets."""
    used = np.isfinite(target)
    return features.reshape(used.size, -1) if used.all() else features[used], target[used]


@dataclass(frozen=True)
class Dataset:
    fit: Rows
    validation: Rows | None


@dataclass(frozen=True)
class Emphasis:
    """Draw the origins from position `start` on again, until they are `share` of all, or count `times` over."""

    start: int
    share: float
    times: int


@dataclass(frozen=True)
class DatasetSpec:
    """How to draw a dataset. It is small, so it is what travels to a worker process."""

    history: History
    rows: int
    seed: int
    validate: bool = True
    spread: bool = True
    """Whether validation weeks are spread through the history, or all at its end."""
    end: int | None = None
    """No target lies at or after this position."""
    emphasis: Emphasis | None = None
    late: bool = False
    """Draw leads at every gap, not only at the usual one."""

    @property
    def key(self) -> tuple[object, ...]:
        key = self.history.token, self.rows, self.seed, self.validate, self.spread, self.end
        return (*key, *filter(None, (self.emphasis, self.late)))

    def fingerprint(self) -> str:
        """A hash of the data and the choices, which is the same in every process."""
        history = self.history
        digest = hashlib.sha256(f"{history.task.model_dump_json()} {self.key[1:]}".encode())
        for values in (history.actual, history.known_ahead, history.sensors, *vars(history.calendar).values()):
            digest.update(np.ascontiguousarray(values[: history.horizon_end]).tobytes())
        return digest.hexdigest()

    def fit_mask(self) -> np.ndarray:
        """Which intervals before `end` may be fitted on."""
        return ~(self._validation_mask() & self.validate)

    def _validation_mask(self) -> np.ndarray:
        return validation_mask(self.history.scored[: self.end], self.history.task, self.spread)

    def build(self) -> Dataset:
        allowed = self.fit_mask()
        windows, used = self._draw(allowed, self.rows)
        if self.emphasis is not None:
            windows = self._emphasised(windows, allowed, self.emphasis)
            used = within(windows, allowed)
        windows = windows.with_recorded_weather()
        regression = _regression_of(windows, used, self.late)
        fit = _rows(windows.scaled(regression), used)
        return Dataset(fit, self.validation_rows(regression) if self.validate else None)

    def validation_windows(self) -> tuple[Windows, np.ndarray]:
        """A sample of forecasts of the validation weeks, and which of their targets count."""
        return self._draw(self._validation_mask(), min(self.rows // 4, _MOST_VALIDATION_ROWS))

    def validation_rows(self, regression: SeasonalRegression) -> Rows:
        windows, used = self.validation_windows()
        return _rows(windows.scaled(regression), used)

    def _draw(self, allowed: np.ndarray, rows: int) -> tuple[Windows, np.ndarray]:
        windows = sample_windows(self.history, allowed, rows, self.seed, self.late)
        used = within(windows, allowed)
        if not used.any():
            raise NotEnoughHistoryError("Too few readings lie close enough together to fit on. Add more history.")
        return windows, used

    def _emphasised(self, windows: Windows, allowed: np.ndarray, emphasis: Emphasis) -> Windows:
        recent = allowed & (np.arange(len(allowed)) >= emphasis.start + self.history.task.leads[-1])
        have = int(np.sum(windows.origins >= emphasis.start))
        wanted = min((emphasis.share * len(windows.origins) - have) / (1 - emphasis.share), have * (emphasis.times - 1))
        draws, missing = [windows], int(wanted)
        while missing > 0:
            rows, seed = missing * windows.leads.shape[1], self.seed + len(draws)
            draws.append(sample_windows(self.history, recent, rows, seed, self.late))
            missing -= len(draws[-1].origins) or missing
        origins, leads = zip(*((draw.origins, draw.leads) for draw in draws), strict=True)
        return Windows(self.history, np.concatenate(origins), np.concatenate(leads))


def _regression_of(windows: Windows, used: np.ndarray, late: bool) -> SeasonalRegression:
    """Fit the seasonal regression. Where there are very many rows, an even sample of them is enough."""
    history = windows.history
    columns = build_columns(history, windows.origins[:1, None], windows.leads[:1])
    every = 1 + used.size // _MOST_REGRESSION_ROWS
    some = windows if every == 1 else windows.rows(slice(None, None, every))
    seen, reach = used[::every], history.task.reach_steps if late else history.task.leads[-1] + 1
    return fit_regression(columns, some.raw[seen], some.leads[seen], some.actual[seen], reach)


def _rows(batch: Batch, used: np.ndarray) -> Rows:
    return Rows(batch, np.where(used, batch.residual, np.float32("nan")))
