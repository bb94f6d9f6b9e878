"""What a named model sees: a row for each origin and lead, of lags and then of inputs at the target."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import cached_property

import numpy as np
from pydantic import BaseModel

from evoload.core.config.models import INPUT_GROUPS, ModelSpec
from evoload.core.errors import SettingsError
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.features.history import History, mean_before
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows

_CHUNK_CELLS = 2_000_000
_MOST_SCALING_ROWS = 200_000


def _wave(function: Callable[[np.ndarray], np.ndarray], times: int) -> Callable[[Windows], np.ndarray]:
    return lambda w: function(2 * np.pi * times * w.history.calendar.day_fraction[w.targets])


def _usual(windows: Windows) -> np.ndarray:
    usual = windows.history.usual(windows.targets, windows.origins[:, None])
    missing = np.isnan(usual)
    return np.where(missing, ALL_BASELINES["week_mean"].predict(windows), usual) if missing.any() else usual


_AT_TARGET: dict[str, dict[str, Callable[[Windows], np.ndarray]]] = {
    "lead": {"lead": lambda w: w.leads},
    "calendar": {
        "time_of_day": lambda w: w.history.calendar.day_fraction[w.targets],
        "day_sin": _wave(np.sin, 1),
        "day_cos": _wave(np.cos, 1),
        "half_day_sin": _wave(np.sin, 2),
        "half_day_cos": _wave(np.cos, 2),
        "weekday": lambda w: w.history.calendar.weekday[w.targets],
        "day_off": lambda w: w.off,
    },
    "seasonal": {
        "yesterday": ALL_BASELINES["yesterday"].predict,
        "last_week": ALL_BASELINES["seasonal_naive"].predict,
        "week_mean": ALL_BASELINES["week_mean"].predict,
        "usual": _usual,
        "last_anomaly": lambda w: w.history.anomaly[w.origins - 1, None] / (1 + w.leads / 4),
        "day_anomaly": lambda w: mean_before(w.history.anomaly_sums, w.origins[:, None], w.history.task.day_steps),
    },
}
_BUILDERS = {name: build for group in _AT_TARGET.values() for name, build in group.items()}


def choose_inputs(inputs: tuple[str, ...], task: ForecastTask, lags: tuple[int, ...] = ()) -> "InputTable":
    """The table of these lags, and of the inputs that a spec asks for among those that the task has."""
    groups = {group: tuple(names) for group, names in _AT_TARGET.items()}
    groups |= {"weather": task.known_ahead, "sensors": task.sensors}
    _refuse_unknown("inputs", inputs, [*INPUT_GROUPS, *(name for names in groups.values() for name in names)])
    asked = {*inputs, *(["lead"] if task.horizon_steps > 1 else [])}
    found = {group: tuple(name for name in names if asked & {group, name}) for group, names in groups.items()}
    derived = found["lead"] + found["calendar"] + found["seasonal"]
    return InputTable(lags=lags, sensors=found["sensors"], derived=derived, weather=found["weather"])


def _refuse_unknown(key: str, names: tuple[str, ...], known: list[str]) -> None:
    for name in names:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(known[:40])}."
            raise SettingsError(f"model.{key}: there is no input {name!r}. {hint}")


class InputTable(BaseModel, frozen=True):
    """The columns, and their scaling. All lags of one series share a scale, and the target has that of the load."""

    lags: tuple[int, ...]
    """The furthest comes first."""
    sensors: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    weather: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    """Single lags that are left out."""
    scales: tuple[tuple[float, float, float], ...] = ()
    """For the load and each of the above: what is taken off, the divisor, and the mean that fills a missing value."""

    @property
    def lag_names(self) -> list[str]:
        return [f"{prefix}lag_{lag}" for lag in self.lags for prefix in ("", *(f"{name}:" for name in self.sensors))]

    @cached_property
    def kept(self) -> list[bool]:
        """For each lag of each series, whether it is a column."""
        return [name not in self.dropped for name in self.lag_names]

    @property
    def columns(self) -> tuple[str, ...]:
        return (*(name for name in self.lag_names if name not in self.dropped), *self.derived, *self.weather)

    def to_kw(self, scaled: np.ndarray) -> np.ndarray:
        return scaled.astype(np.float64) * self.scales[0][1] + self.scales[0][0]

    def from_kw(self, load: np.ndarray) -> np.ndarray:
        return (load - self.scales[0][0]) / self.scales[0][1]

    def pieces(self, windows: Windows) -> list[Windows]:
        """Parts small enough to build at once."""
        return windows.chunks(_CHUNK_CELLS // len(self.columns))

    def build(self, windows: Windows) -> np.ndarray:
        """The scaled rows of one piece: (origins * leads, columns)."""
        positions = np.maximum(windows.origins[:, None] - np.array(self.lags), 0)
        raw = [*(series[positions] for series in self._series(windows.history)), *self._at_target(windows)]
        scaled = [
            (np.where(np.isnan(values), mean, values) - offset) / size
            for values, (offset, size, mean) in zip(raw, self.scales, strict=True)
        ]
        series = 1 + len(self.sensors)
        lagged = np.stack(scaled[:series], axis=-1).reshape(len(positions), 1, -1)[..., self.kept]
        rows = np.empty((*windows.leads.shape, lagged.shape[-1] + len(scaled) - series), np.float32)
        rows[..., : lagged.shape[-1]] = lagged
        for at, values in enumerate(scaled[series:], lagged.shape[-1]):
            rows[..., at] = values
        return rows.reshape(-1, rows.shape[-1])

    def rows(self, windows: Windows, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scaled inputs and targets of the `used` pairs."""
        inputs, wanted = np.empty((int(used.sum()), len(self.columns)), np.float32), used.ravel()
        read = written = 0
        for piece in self.pieces(windows):
            rows = self.build(piece)[wanted[read : read + piece.leads.size]]
            inputs[written : written + len(rows)] = rows
            read, written = read + piece.leads.size, written + len(rows)
        return inputs, self.from_kw(windows.actual[used])

    def scaled_on(self, windows: Windows, used: np.ndarray, scaling: str) -> "InputTable":
        """Learn the scales from the `used` pairs alone."""
        every = 1 + used.size // _MOST_SCALING_ROWS
        some = windows.rows(slice(None, None, every))
        values = [series[windows.targets[used]] for series in self._series(windows.history)]
        values += [np.broadcast_to(each, some.leads.shape)[used[::every]] for each in self._at_target(some)]
        return self.model_copy(update={"scales": tuple(_scale(each, scaling) for each in values)})

    def _series(self, history: History) -> list[np.ndarray]:
        return [history.filled, *(history.sensors_filled[:, history.task.sensors.index(n)] for n in self.sensors)]

    def _at_target(self, windows: Windows) -> list[np.ndarray]:
        """Weather that is missing or withheld is taken from the day before."""
        history, source = windows.history, windows.targets
        if windows.blind:
            source = np.maximum(history.days_before(source, windows.leads // history.task.day_steps + 1), 0)
        columns = map(history.task.known_ahead.index, self.weather)
        weather = [history.input_series(column, windows.origins, windows.as_of).at(source) for column in columns]
        return [*(_BUILDERS[name](windows) for name in self.derived), *weather]


def table_for(spec: ModelSpec, task: ForecastTask, lags: tuple[int, ...]) -> InputTable:
    """The columns that a spec asks for, not yet scaled."""
    whole = choose_inputs(spec.inputs or (), task, tuple(sorted(set(lags), reverse=True)))
    without = spec.without or ()
    _refuse_unknown("without", without, [*whole.sensors, *reversed(whole.columns)])
    groups = whole.model_dump(include={"sensors", "derived", "weather"})
    kept = {key: tuple(name for name in names if name not in without) for key, names in groups.items()}
    table = InputTable(lags=whole.lags, dropped=tuple(name for name in whole.lag_names if name in without), **kept)
    if not table.columns:
        raise SettingsError("model.without leaves no input. Keep at least one.")
    return table


def _scale(values: np.ndarray, scaling: str) -> tuple[float, float, float]:
    present = values[np.isfinite(values)].astype(np.float64)
    if not len(present):
        return 0.0, 1e30, 0.0  # nothing is learned about it, so it stays at zero if it turns up later
    low, high, mean = float(present.min()), float(present.max()), float(present.mean())
    if high - low <= 1e-9 * abs(high):
        return mean, max(abs(mean), 1.0), mean
    offset, size = {
        "minmax": (low, high - low),
        "symmetric": ((low + high) / 2, (high - low) / 2),
        "standard": (mean, float(present.std())),
    }[scaling]
    return offset, size, mean
