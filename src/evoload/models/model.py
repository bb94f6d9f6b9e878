"""The fitted model that users hold."""

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, format_duration
from evoload.core.errors import GapError, IncompatibleModelError, NotEnoughHistoryError
from evoload.evaluation.protocol import Forecaster
from evoload.evaluation.quantiles import checked_levels
from evoload.features.history import History, build_history
from evoload.features.regions import choose_country
from evoload.features.windows import Windows, whole_horizon
from evoload.meter.grid import Moment, to_utc
from evoload.meter.meter import Meter
from evoload.models.blend import Blend
from evoload.models.explanation import PRETRAINED, USUAL, effect_names, explain
from evoload.models.fallback import input_is_broken, is_of_weather, weather_notes
from evoload.models.forecast import Caveat, Forecast
from evoload.models.manifest import Manifest
from evoload.models.peaks import Per, check_peak_request, peak_table
from evoload.models.period import Day, check_reach, local, padded, period_of
from evoload.models.serving import LongRangeServing, Serving, by_lead
from evoload.models.storage import read_folder, write_folder
from evoload.training.search.trials import SearchResult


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
        task = self.manifest.task
        return f"Model({self.name!r}, horizon {format_duration(task.horizon)}, step {format_duration(task.step)})"

    @property
    def name(self) -> str:
        """`evoload`, a named model, or the baseline that serves in the place of either."""
        return self.manifest.name

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of its numbers should know."""
        return self.manifest.notes

    @property
    def forecaster(self) -> Forecaster:
        """What makes the point forecasts: the blend, a named model or a baseline. It is loaded on first use."""
        serving, shape = self.serving, self.manifest.calibration.shape
        return serving.mixed or (
            serving.usual if self.manifest.pretrained or (shape and shape.pull) else serving.fitted
        )

    @cached_property
    def serving(self) -> Serving:
        """The forecasters for every gap, and for where the meter is broken."""
        return (LongRangeServing if self.manifest.long_range else Serving)(self.manifest, self.files)

    def predict(
        self,
        meter: Meter,
        history: History | None = None,
        *,
        start: Moment | None = None,
        day: Day | None = None,
        quantiles: Iterable[float] | str | None = None,
    ) -> Forecast:
        """Forecast the horizon that follows the meter's last interval, after the usual gap if the model has one.

        Args:
            meter: The readings so far.
            history: What `prepare` returned along with this meter, to save laying it out again.
            start: Forecast the horizon from this time. Without an offset, it is on the site's clock.
            day: Forecast every interval of this day on the site's clock: `today`, `tomorrow` or a date.
            quantiles: Any levels between 0 and 1, in place of the usual four. 0.975 gives the column `q97.5`.

        Returns:
            The forecast, with its quantiles and notes.

        Raises:
            GapError: If the start is over 8 days after the readings, or has under a day of them before it.
            SettingsError: If `start` or `day` is malformed, or both are given.
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.

        Examples:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter, model="ridge", workers=1)
            >>> forecast = model.predict(meter)
            >>> forecast.origin == meter.end, len(forecast.mean), sorted(forecast.quantiles)
            (True, 24, [0.05, 0.1, 0.9, 0.95])
        """
        levels = checked_levels(quantiles)
        meter, windows = self.windows_for(meter, history, start, day)
        table, known = self.serving.table(meter, windows, levels), meter.head(int(windows.origins[0]))
        label = str(table["model"].iloc[0])
        caveat = next((each for each in Caveat if each.value and label.endswith(each.value)), Caveat.NONE)
        return Forecast(
            pd.DatetimeIndex(table["timestamp"]),
            table["forecast"].to_numpy(),
            {level: table[column].to_numpy() for column, level in levels.items()},
            label.removesuffix(caveat.value),
            readings_until=known.head(known.position(known.load.last_valid_index()) + 1).end,
            caveat=caveat,
            notes=(*table.attrs["notes"], *_past_notes(meter, known, self.manifest)),
        )

    def forecast(
        self,
        meter: Meter,
        start: Moment | None = None,
        day: Day | None = None,
        quantiles: Iterable[float] | str | None = None,
    ) -> pd.DataFrame:
        """Forecast as `predict` does, and give a table.

        Args:
            meter: The readings so far.
            start: Forecast the horizon from this time. Without an offset, it is on the site's clock.
            day: Forecast every interval of this day on the site's clock: `today`, `tomorrow` or a date.
            quantiles: Any levels between 0 and 1, in place of the usual four. 0.975 gives the column `q97.5`.

        Returns:
            A row for each interval: `timestamp`, `forecast`, the quantiles and `model`, in kW.

        Raises:
            GapError: If the start is over 8 days after the readings, or has under a day of them before it.
            SettingsError: If `start` or `day` is malformed, or both are given.
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.

        Examples:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter, model="ridge", workers=1)
            >>> model.forecast(meter)["forecast"].round().tolist()[:3]
            [10.0, 11.0, 12.0]
            >>> model.forecast(meter, start="2024-01-31 06:00")["forecast"].round().tolist()[:3]
            [16.0, 17.0, 18.0]
        """
        return self.predict(meter, start=start, day=day, quantiles=quantiles).table()

    def peak(
        self,
        meter: Meter,
        limit: float | None = None,
        per: Per = "day",
        start: Moment | None = None,
        day: Day | None = None,
        history: History | None = None,
    ) -> pd.DataFrame:
        """Forecast the highest reading, which is mostly above the top of the forecast's curve, and the energy.

        Args:
            meter: The readings so far.
            limit: A load in kW, such as that of the connection.
            per: A row for each local `day` or `month`, or one for the `horizon`. Each covers only the intervals
                that are forecast.
            start: As for `forecast`.
            day: As for `forecast`.
            history: As for `predict`.

        Returns:
            `date`, `start` and `end` of each period; `q10`, `q50` and `q90` of its highest reading in kW; the likeliest
            `time` of that; the `probability` that it passes the limit, or NaN without one; `energy_q10`, `energy_q50`
            and `energy_q90` in kWh; and `model`.

        Raises:
            EvoloadError: As `predict` does, or if `limit` or `per` is malformed.

        Examples:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> row = evoload.fit(meter, model="ridge", workers=1).peak(meter, limit=30).iloc[0]
            >>> round(row["q50"]), row["time"].hour, float(row["probability"])
            (33, 23, 1.0)
        """
        check_peak_request(limit, per)
        meter, windows = self.windows_for(meter, history, start, day)
        points, known = self.serving.points(meter, windows), meter.head(int(windows.origins[0]))
        table = peak_table(meter, pd.DatetimeIndex(points["timestamp"]), self.serving.paths(meter, windows), limit, per)
        table["model"] = points["model"].iloc[0]
        table.attrs["notes"] = [*self.serving.notes(windows), *_past_notes(meter, known, self.manifest)]
        return table

    def forecast_prepared(self, meter: Meter, history: History) -> pd.DataFrame:
        """Forecast from what `prepare` returned.

        Args:
            meter: The prepared meter.
            history: Its history.

        Returns:
            The table of `forecast`.
        """
        return self.predict(meter, history).table()

    def backtest(
        self,
        meter: Meter,
        start: Moment,
        every: str | timedelta | None = None,
        gap: str | timedelta | None = None,
        quantiles: Iterable[float] | str | None = None,
        without_weather: bool = False,
    ) -> pd.DataFrame:
        """Forecast from a series of past origins, with no refit.

        Args:
            meter: The readings, before and after `start`.
            start: The first origin. Without an offset, it is on the site's clock.
            every: The time between origins; by default the horizon.
            gap: Each forecast sees only the readings that ended this long before its origin, which is its first
                timestamp. By default, the gap that the model was fitted for.
            quantiles: Any levels between 0 and 1, in place of the usual four. 0.975 gives the column `q97.5`.
            without_weather: Withhold the inputs known ahead over each horizon, as for a site with no weather forecast.

        Returns:
            The table of `forecast`, plus `origin` and `actual`. It ends with the meter's last interval.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If `start` has under a day of readings before it, or no interval after it.
            SettingsError: If `start` is not a time, or `every` or `gap` is not a whole number of steps.
            GapError: If the model is from before there were gaps, and one is asked for.

        Examples:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter.until("2024-01-26"), model="ridge", workers=1)
            >>> table = model.backtest(meter, start="2024-01-26")
            >>> len(table), table["origin"].nunique()
            (72, 3)
        """
        levels, (meter, history) = checked_levels(quantiles), self.prepare(meter)
        task, first = history.task, meter.position(start)
        hidden = task.gap_in_steps(gap)
        if hidden and self.manifest.late is None:
            raise GapError("This model was saved before evoload could forecast across a gap. Fit it again.")
        if meter.load.iloc[: max(first - hidden, 0)].count() < task.day_steps or first >= len(meter):
            raise NotEnoughHistoryError(
                f"A backtest from {to_utc(start, meter.timezone).isoformat()} needs a day of readings before it"
                f"{' and its gap' if hidden else ''}. "
                f"Choose a start after {meter.start.isoformat()} and before {meter.end.isoformat()}."
            )
        stride = task.horizon_steps if every is None else task.steps_in(every, "backtest interval")
        windows = whole_horizon(history, np.arange(first, len(meter), stride), without_weather, hidden)
        table = self.serving.table(meter, self.serving.anchored(meter, windows), levels)
        table = table[table["timestamp"] < meter.end].reset_index(drop=True)
        if history.excluded is not None:
            left_out = history.excluded[meter.load.index.get_indexer(table["timestamp"])]
            table.loc[left_out, "actual"] = np.nan
            table.attrs["notes"] += [f"{left_out.sum():,} rows lie in excluded days, and have no `actual`."] * int(
                left_out.any()
            )
        if task.known_ahead and not task.is_long_range:
            of_weather = weather_notes(task, windows.kept_share, without_weather) if not self.manifest.baseline else ()
            table.attrs["notes"] += [*of_weather, *(note for note in self.notes if not is_of_weather(note))]
        if meter.load.index[first] < self.manifest.fitted_until:
            table.attrs["notes"].append(
                f"The model was fitted on readings up to {self.manifest.fitted_until.isoformat()}; "
                "rows before that are no fair test."
            )
        return table

    def explain(self, meter: Meter, start: Moment | None = None, day: Day | None = None) -> pd.DataFrame:
        """Divide the forecast among the groups of inputs. Only the model `evoload` has effects.

        Args:
            meter: The readings so far.
            start: As for `forecast`.
            day: As for `forecast`.

        Returns:
            `timestamp`, `forecast`, `usual` and each group's effect, in kW. `usual` and the effects sum to `forecast`.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.
        """
        meter, windows = self.windows_for(meter, start=start, day=day)
        table = self.serving.points(meter, windows)[["timestamp", "forecast"]]
        usual, late = self.serving.fitted, self.serving.late
        if not isinstance(usual, Blend) or input_is_broken(windows).any():
            return table.assign(**{USUAL: table["forecast"]})
        names = effect_names(usual)

        def effects(forecaster: Forecaster, some: Windows) -> np.ndarray:
            found = explain(forecaster, some) if isinstance(forecaster, Blend) else {USUAL: forecaster.predict(some)}
            return np.stack([found.get(name, np.zeros(some.leads.shape)) for name in names], axis=-1)

        values = by_lead(windows, partial(effects, usual), partial(effects, late))[0]
        table = table.assign(**dict(zip(names, values.T, strict=True)))
        own = by_lead(windows, self.serving.usual.predict, late.predict)[0]
        table["days"] += own - values.sum(axis=1)  # the move towards the median goes by like days, above all
        return table.assign(**{PRETRAINED: table["forecast"] - own}) if self.serving.mixed else table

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
        task = self.manifest.task
        new = task.model_copy(update={"country": choose_country(country, task.timezone), "closures": closures})
        return self if new == task else Model(self.manifest.model_copy(update={"task": new}), self.files, self.search)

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
        task = self.manifest.task
        if meter.step != task.step:
            ours, theirs = format_duration(task.step), format_duration(meter.step)
            remedy = f"Read the file with resolution {ours}" if meter.step < task.step else "Fit a model on this meter"
            raise IncompatibleModelError(f"The model has {ours} steps and the meter has {theirs} steps. {remedy}.")
        if meter.load.count() < task.day_steps:
            raise NotEnoughHistoryError("The meter holds under a day of readings to forecast from. Give it some weeks.")
        if meter.step != DAY:  # a daily grid stays on the days that it was read with
            meter = replace(meter, timezone=task.timezone)
        return meter, build_history(meter, task)

    def windows_for(
        self, meter: Meter, history: History | None = None, start: Moment | None = None, day: Day | None = None
    ) -> tuple[Meter, Windows]:
        """Settle what `predict` forecasts, and from which readings.

        Args:
            meter: The readings so far.
            history: As for `predict`.
            start: As for `predict`.
            day: As for `predict`.

        Returns:
            The prepared meter, and one origin with its leads.

        Raises:
            EvoloadError: As `predict` does.
        """
        meter, history = self.prepare(meter) if history is None else (meter, history)
        period = period_of(meter, history.task, start, day)
        check_reach(meter, history.task, period)
        if self.manifest.late is None and period.first > len(meter):  # it takes late readings as missing ones
            meter, history = self.prepare(padded(meter, period.first))
        origin = min(period.first, len(meter))
        windows = Windows(history, np.array([origin]), period.first - origin + np.arange(period.steps)[None])
        return meter, self.serving.anchored(meter, windows)

    def point_forecasts(self, meter: Meter, windows: Windows) -> pd.DataFrame:
        """Forecast any origins and leads, without intervals.

        Args:
            meter: What `prepare` returned.
            windows: The origins and leads, on that meter's history.

        Returns:
            The table of `backtest`, without the quantiles.
        """
        return self.serving.points(meter, self.serving.anchored(meter, windows))


def load(path: str | os.PathLike[str]) -> Model:
    """Open a saved model.

    Args:
        path: A folder that `Model.save` wrote.

    Returns:
        The model.

    Raises:
        IncompatibleModelError: If the folder is missing, damaged, of a newer format, or holds another kind of model.

    Examples:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
        >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
        >>> evoload.fit(meter, model="ridge", workers=1).save("model")
        >>> evoload.load("model").name
        'ridge'
    """
    return Model(*read_folder(Path(path)))


def _past_notes(meter: Meter, known: Meter, manifest: Manifest) -> list[str]:
    """What to say of a forecast of intervals that have been read already."""
    if not meter.load.iloc[len(known) :].count():
        return []
    fitted = " The model was fitted on some of them, so this is no fair test." * (known.end < manifest.fitted_until)
    return [f"The readings from {local(known.end, meter)} on are not inputs: the forecast starts there.{fitted}"]
