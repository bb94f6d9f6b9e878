"""The fitted model that users hold."""

import os
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from evoload.durations import DAY, format_duration
from evoload.errors import IncompatibleModelError, NotEnoughHistoryError
from evoload.evaluation.explanation import USUAL, explain
from evoload.evaluation.intervals import interval_offsets
from evoload.evaluation.quantiles import LEVELS
from evoload.features.history import History, build_history
from evoload.features.regions import choose_country
from evoload.features.windows import Windows, whole_horizon
from evoload.forecasting.fallback import (
    FALLBACK,
    FALLBACK_LABEL,
    input_is_broken,
    input_is_short,
    input_notes,
    last_good_week,
)
from evoload.forecasting.forecast import Caveat, Forecast
from evoload.forecasting.manifest import Manifest
from evoload.forecasting.storage import read_folder, write_folder
from evoload.meter.grid import Moment, to_utc
from evoload.meter.meter import Meter
from evoload.models.baselines import BASELINES
from evoload.models.blend import Blend
from evoload.models.learners import learner_of
from evoload.models.named.forecaster import NamedForecaster
from evoload.models.protocol import Forecaster
from evoload.search.trials import SearchResult


class Model:
    """Forecasts, with intervals, a meter like the one that it was fitted on. It never imports TensorFlow.

    `fit` and `load` return one. It keeps its arguments as attributes.

    Args:
        manifest: Everything about the model but its weights.
        files: The weights and graphs, by file name.
        search: The search that found it, on a model fresh from `fit`.
    """

    def __init__(self, manifest: Manifest, files: dict[str, bytes], search: SearchResult | None = None) -> None:
        self.manifest = manifest
        self.files = files
        self.search = search

    def __repr__(self) -> str:
        task = self.manifest.frame
        return f"Model({self.name!r}, horizon {format_duration(task.horizon)}, step {format_duration(task.step)})"

    @property
    def name(self) -> str:
        """`evoload`, a named model, or the baseline that serves in the place of either."""
        return self.manifest.name

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of its numbers should know."""
        return self.manifest.notes

    @cached_property
    def forecaster(self) -> Forecaster:
        """What makes the point forecasts: the blend, a named model or a baseline. It is loaded on first use."""
        manifest = self.manifest
        if (named := manifest.named) is not None:
            regressor = learner_of("named").load(named, self.files)
            return NamedForecaster(manifest.name, regressor, named.table, manifest.floor)
        if manifest.scaler is None:
            return BASELINES[manifest.name]
        loaded = {member.name: learner_of(member.kind).load(member, self.files) for member in manifest.learners}
        weighted = [(member.weight, loaded[member.name]) for member in manifest.parts if member.is_learner]
        no_weather = loaded[manifest.spare.name] if manifest.spare else None
        return Blend(manifest.scaler, weighted, manifest.floor, spare=no_weather)

    def predict(self, meter: Meter, history: History | None = None) -> Forecast:
        """Forecast the horizon that follows the meter's last interval.

        Args:
            meter: The readings so far.
            history: What `prepare` returned along with this meter, to save laying it out again.

        Returns:
            The forecast, with its quantiles and notes.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.

        Example:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter, model="ridge", workers=1)
            >>> forecast = model.predict(meter)
            >>> forecast.origin == meter.end, len(forecast.mean), sorted(forecast.quantiles)
            (True, 24, [0.05, 0.1, 0.9, 0.95])
        """
        meter, history = self.prepare(meter) if history is None else (meter, history)
        windows = whole_horizon(history, np.array([len(meter)]))
        table, is_broken = self._table(meter, windows), bool(input_is_broken(windows).any())
        last = meter.load.last_valid_index()
        return Forecast(
            pd.DatetimeIndex(table["timestamp"]),
            table["forecast"].to_numpy(),
            {level: table[column].to_numpy() for column, level in LEVELS.items()},
            FALLBACK if is_broken else self.name,
            readings_until=meter.head(meter.position(last) + 1).end,
            caveat=Caveat.FALLBACK if is_broken else Caveat.NONE,
            notes=tuple(table.attrs["notes"]),
        )

    def forecast(self, meter: Meter) -> pd.DataFrame:
        """Forecast as `predict` does, and give a table.

        Args:
            meter: The readings so far.

        Returns:
            A row for each interval: `timestamp`, `forecast`, the quantiles and `model`, in kW.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.

        Example:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter, model="ridge", workers=1)
            >>> model.forecast(meter)["forecast"].round().tolist()[:3]
            [10.0, 11.0, 12.0]
        """
        return self.predict(meter).table()

    def forecast_prepared(self, meter: Meter, history: History) -> pd.DataFrame:
        """Forecast from what `prepare` returned.

        Args:
            meter: The prepared meter.
            history: Its history.

        Returns:
            The table of `forecast`.
        """
        return self.predict(meter, history).table()

    def backtest(self, meter: Meter, start: Moment, every: str | timedelta | None = None) -> pd.DataFrame:
        """Forecast from a series of past origins, with no refit.

        Args:
            meter: The readings, before and after `start`.
            start: The first origin. Without an offset, it is on the site's clock.
            every: The time between origins; by default the horizon.

        Returns:
            The table of `forecast`, plus `origin` and `actual`. It ends with the meter's last interval.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If `start` has under a day of readings before it, or no interval after it.
            SettingsError: If `start` is not a time, or `every` is not a whole number of steps.

        Example:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter.until("2024-01-26"), model="ridge", workers=1)
            >>> table = model.backtest(meter, start="2024-01-26")
            >>> len(table), table["origin"].nunique()
            (72, 3)
        """
        meter, history = self.prepare(meter)
        task, first = history.frame, meter.position(start)
        if meter.load.iloc[:first].count() < task.day_steps or first >= len(meter):
            raise NotEnoughHistoryError(
                f"A backtest from {to_utc(start, meter.timezone).isoformat()} needs a day of readings before it. "
                f"Choose a start after {meter.start.isoformat()} and before {meter.end.isoformat()}."
            )
        stride = task.horizon_steps if every is None else task.steps_in(every, "backtest interval")
        table = self._table(meter, whole_horizon(history, np.arange(first, len(meter), stride)))
        table = table[table["timestamp"] < meter.end].reset_index(drop=True)
        if task.known_ahead:
            table.attrs["notes"] += self.notes
        if meter.load.index[first] < self.manifest.fitted_until:
            table.attrs["notes"].append(
                f"The model was fitted on readings up to {self.manifest.fitted_until.isoformat()}; "
                "rows before that are no fair test."
            )
        return table

    def explain(self, meter: Meter) -> pd.DataFrame:
        """Divide the forecast among the groups of inputs. Only the model `evoload` has effects.

        Args:
            meter: The readings so far.

        Returns:
            `timestamp`, `forecast`, `usual` and each group's effect, in kW. `usual` and the effects sum to `forecast`.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.
        """
        meter, history = self.prepare(meter)
        windows = whole_horizon(history, np.array([len(meter)]))
        stamps = meter.grid(history.frame.horizon_steps)[len(meter) :]
        table = pd.DataFrame({"timestamp": stamps, "forecast": self._served(meter, windows)[0]})
        if not isinstance(self.forecaster, Blend) or input_is_broken(windows).any():
            return table.assign(**{USUAL: table["forecast"]})
        return table.assign(**{name: effect[0] for name, effect in explain(self.forecaster, windows).items()})

    def with_calendar(self, country: str | None = None, closures: tuple[date, ...] = ()) -> "Model":
        """The same model under another calendar. Days off are known ahead, so this needs no new fit.

        Args:
            country: Whose holidays the site keeps; by default those of its zone, and none with 'none'.
            closures: The site's own days off, in place of those that the model has.

        Returns:
            A model with that calendar. This one is unchanged.

        Raises:
            SettingsError: If no holidays are known for `country`.
        """
        task = self.manifest.frame
        new = task.model_copy(update={"country": choose_country(country, task.timezone), "closures": closures})
        return self if new == task else Model(self.manifest.model_copy(update={"frame": new}), self.files, self.search)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a folder, which `load` opens.

        Args:
            path: A new or empty folder, or that of a model to replace.

        Raises:
            EvoloadError: If the folder holds anything but a model, or cannot be written.
        """
        write_folder(Path(path), self.manifest, self.files)

    def prepare(self, meter: Meter) -> tuple[Meter, History]:
        """Check that the meter suits this model, and lay it out on the model's calendar.

        Args:
            meter: The readings so far.

        Returns:
            The meter in the model's zone (a daily meter keeps its own), and the history that `predict` takes.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.
        """
        task = self.manifest.frame
        if meter.step != task.step:
            ours, theirs = format_duration(task.step), format_duration(meter.step)
            remedy = f"Read the file with resolution {ours}" if meter.step < task.step else "Fit a model on this meter"
            raise IncompatibleModelError(f"The model has {ours} steps and the meter has {theirs} steps. {remedy}.")
        if meter.load.count() < task.day_steps:
            raise NotEnoughHistoryError("The meter holds under a day of readings to forecast from. Give it some weeks.")
        if meter.step != DAY:  # a daily grid stays on the days that it was read with
            meter = replace(meter, timezone=task.timezone)
        return meter, build_history(meter, task)

    def _served(self, meter: Meter, windows: Windows) -> np.ndarray:
        """The forecaster's figures, or the fallback's at origins where the meter is broken."""
        broken = input_is_broken(windows)
        forecast = np.array(self.forecaster.predict(windows))
        if broken.any():
            forecast[broken] = last_good_week(
                meter, Windows(windows.history, windows.origins[broken], windows.leads[broken])
            )
        return np.clip(forecast, self.manifest.floor, None)

    def point_forecasts(self, meter: Meter, windows: Windows) -> pd.DataFrame:
        """Forecast any origins and leads, without intervals.

        Args:
            meter: What `prepare` returned.
            windows: The origins and leads, on that meter's history.

        Returns:
            The table of `backtest`, without the quantiles.
        """
        grid, targets, leads = (
            meter.grid(self.manifest.frame.horizon_steps),
            windows.targets.ravel(),
            windows.leads.shape[1],
        )
        return pd.DataFrame(
            {
                "timestamp": grid[targets],
                "forecast": self._served(meter, windows).ravel(),
                "model": np.repeat(np.where(input_is_broken(windows), FALLBACK_LABEL, self.name), leads),
                "origin": grid[np.repeat(windows.origins, leads)],
                "actual": np.append(meter.load.to_numpy(), np.nan).take(targets, mode="clip"),
            }
        )

    def _table(self, meter: Meter, windows: Windows) -> pd.DataFrame:
        manifest, broken, table = self.manifest, input_is_broken(windows), self.point_forecasts(meter, windows)
        offsets = interval_offsets(
            manifest.calibration, self.forecaster, windows, meter.position(manifest.fitted_until)
        )
        offsets[broken | input_is_short(windows)] *= self._fallback_widening()
        bounds = np.clip(table[["forecast"]].to_numpy() + offsets.reshape(-1, len(LEVELS)), manifest.floor, None)
        for place, (level, values) in enumerate(zip(LEVELS, bounds.T, strict=True), 2):
            table.insert(place, level, values)
        table.attrs["notes"] = input_notes(windows, broken, learned=self.name not in BASELINES)
        return table

    def _fallback_widening(self) -> float:
        """How much larger the fallback's errors were than this model's, on validation."""
        ours, theirs = (self.manifest.validation[name]["rmse"] or 0.0 for name in (self.name, FALLBACK))
        return max(1.0, theirs / ours) if ours else 1.0


def load(path: str | os.PathLike[str]) -> Model:
    """Open a saved model.

    Args:
        path: A folder that `Model.save` wrote.

    Returns:
        The model.

    Raises:
        IncompatibleModelError: If the folder is missing, damaged, of a newer format, or holds another kind of model.

    Example:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
        >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
        >>> evoload.fit(meter, model="ridge", workers=1).save("model")
        >>> evoload.load("model").name
        'ridge'
    """
    return Model(*read_folder(Path(path)))
