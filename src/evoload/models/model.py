"""The fitted model that users hold."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import DAY, format_duration
from evoload.core.errors import IncompatibleModelError, NotEnoughHistoryError
from evoload.evaluation.protocol import Forecaster, Served
from evoload.evaluation.quantiles import checked_levels
from evoload.features.history import History, build_history
from evoload.features.regions import choose_country
from evoload.features.windows import Windows, in_order, whole_horizon
from evoload.meter.grid import Moment, to_utc
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.meter.unread import is_never_read
from evoload.models.blend import Blend
from evoload.models.composition import compose
from evoload.models.distribution.knots import knots_about, quantiles_of, spanning
from evoload.models.distribution.paths import Distribution
from evoload.models.explanation import PRETRAINED, USUAL, effects_of
from evoload.models.fallback import after_last_good, input_is_broken, weather_notes
from evoload.models.forecast import Forecast
from evoload.models.input_ranges import within_reach
from evoload.models.manifest import BaselineRecord, Manifest
from evoload.models.notes import notes_on, suspect_notes
from evoload.models.peaks import Per
from evoload.models.period import Day, local, stamps_of, window_for
from evoload.models.prediction import Caveat, Prediction
from evoload.models.pretrained.chronos import Chronos
from evoload.models.pretrained.forecaster import CHRONOS
from evoload.models.pretrained.weights import find
from evoload.models.routing import falls_back, from_last_reading
from evoload.models.storage import read_folder, write_folder

if TYPE_CHECKING:
    from evoload.training.search.trials import SearchResult


class Model:
    """Forecasts, with intervals, a meter like the one that it was fitted on. It never imports TensorFlow.

    `fit` and `load` return one. It keeps its arguments as attributes.

    Args:
        manifest: Everything about the model but its weights.
        files: The weights and graphs, by file name.
        search: The search that found it, on a model fresh from `fit`.
    """

    def __init__(self, manifest: Manifest, files: dict[str, bytes], search: "SearchResult | None" = None) -> None:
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
        return (*self.manifest.weather_notes, *self.manifest.notes)

    @property
    def members(self) -> pd.DataFrame:
        """The `name`, `weight` and `validation_rmse` in kW of every member that was tried. The weights add up to 1."""
        manifest, record = self.manifest, self.manifest.forecaster
        rows = [(each.name, each.weight, each.validation_rmse) for each in manifest.members]
        if not rows:
            rows.append((record.name, 1.0, manifest.validation[record.name]["rmse"] or 0.0))
        if isinstance(record, BaselineRecord):
            rows += [(each.name, 0.0, each.validation_rmse) for each in record.tried]
        if pretrained := manifest.pretrained:
            rows = [(name, weight * (1 - pretrained.weight), error) for name, weight, error in rows]
            rows.append((CHRONOS, pretrained.weight, pretrained.validation_rmse))
        return pd.DataFrame(rows, columns=["name", "weight", "validation_rmse"])

    @property
    def missing_weights(self) -> str | None:
        """A sentence, if the model has a pretrained member whose weights are not on this machine."""
        member = self.manifest.pretrained
        if member is None or not member.weight or self._chronos:
            return None
        return (
            f"The weights of {member.source.name} that the model was fitted with are not on this machine, so its other "
            f"members forecast alone. {member.source.remedy}"
        )

    @property
    def broken_learner(self) -> str | None:
        """A sentence, if a user's own learner cannot be loaded. Its code may have been edited since the fit."""
        if any(member.kind == "own" for member in self.manifest.members):
            try:
                _ = self._forecasters
            except IncompatibleModelError as error:
                return str(error)
        return None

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
        meter, history = self.prepare(meter) if history is None else (meter, history)
        [(_, asked)] = window_for(meter, history, start, day).as_screened()
        one, floor = from_last_reading(asked), self.manifest.floor
        predictor, sampler = compose(self.manifest, *self._forecasters, self._chronos, meter)
        made = predictor.forecast(one, bands=True)
        mean, known = np.clip(made.mean[0], floor, None), meter.head(int(asked.origins[0]))
        stamps, knots = stamps_of(meter, one), knots_about(mean, made.offsets[0], floor)
        if (is_unread := is_never_read(known, stamps)).any():
            highest = known.load[known.flags == GOOD].max()
            knots[is_unread] = spanning(knots[is_unread], min(known.load.min(), 0), highest)
        return Forecast(
            stamps,
            mean,
            Distribution(knots, floor, one, sampler),
            levels=tuple(levels.values()),
            step=meter.step,
            timezone=meter.timezone,
            model=made.names[0],
            readings_until=meter.head(max(int(after_last_good(one)[0]), 1)).end,
            caveat=self._caveats(asked)[0],
            notes=(*self._notes_on(asked), *_past_notes(meter, known, self.manifest), *suspect_notes(known)),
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
            start: As for `predict`.
            day: As for `predict`.
            quantiles: As for `predict`.

        Returns:
            A row for each interval: `timestamp`, `forecast`, the quantiles and `model`, in kW.

        Raises:
            EvoloadError: As `predict` does.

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

    def paths(
        self, meter: Meter, n: int = 1000, seed: int = 0, start: Moment | None = None, day: Day | None = None
    ) -> pd.DataFrame:
        """Draw equally likely ways that the load may go, such as for a battery's or a tariff's optimiser.

        Args:
            meter: The readings so far.
            n: How many, up to 100,000.
            seed: The same seed gives the same paths.
            start: As for `predict`.
            day: As for `predict`.

        Returns:
            kW, with a UTC index and a column for each path. Each interval's quantiles are those of `forecast`.

        Raises:
            EvoloadError: As `predict` does, or if `n` or `seed` is out of range.
        """
        return self.predict(meter, start=start, day=day).paths(n, seed)

    def peak(
        self,
        meter: Meter,
        limit: float | None = None,
        per: Per = "day",
        start: Moment | None = None,
        day: Day | None = None,
    ) -> pd.DataFrame:
        """Forecast the highest reading, which is mostly above the top of the forecast's curve, and the energy.

        Args:
            meter: The readings so far.
            limit: A load in kW, such as that of the connection.
            per: A row for each local `day` or `month`, or one for the `horizon`.
            start: As for `predict`.
            day: As for `predict`.

        Returns:
            The table of `Forecast.peak`: quantiles of each period's highest reading in kW, and of its energy in kWh.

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
        return self.predict(meter, start=start, day=day).peak(limit, per)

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

        Examples:
            >>> import evoload, pandas as pd
            >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
            >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
            >>> model = evoload.fit(meter.until("2024-01-26"), model="ridge", workers=1)
            >>> table = model.backtest(meter, start="2024-01-26")
            >>> len(table), table["origin"].nunique()
            (72, 3)
        """
        levels = checked_levels(quantiles)
        meter, history = self.prepare(meter)
        task, first = history.task, meter.position(start)
        hidden = task.gap_in_steps(gap)
        if meter.load.iloc[: max(first - hidden, 0)].count() < task.day_steps or first >= len(meter):
            raise NotEnoughHistoryError(
                f"A backtest from {to_utc(start, meter.timezone).isoformat()} needs a day of readings before it"
                f"{' and its gap' if hidden else ''}. "
                f"Choose a start after {meter.start.isoformat()} and before {meter.end.isoformat()}."
            )
        stride = task.horizon_steps if every is None else task.steps_in(every, "backtest interval")
        windows = whole_horizon(history, np.arange(first, len(meter), stride), without_weather, hidden)
        table = self.serve(meter, windows, levels).table(meter, windows)
        notes = self._notes_on(windows)
        if history.excluded is not None:
            left_out = history.excluded[meter.load.index.get_indexer(table["timestamp"])]
            table.loc[left_out, "actual"] = np.nan
            if left_out.any():
                notes.append(f"{left_out.sum():,} rows lie in excluded days, and have no `actual`.")
        if task.known_ahead and not task.is_long_range:
            if not self.manifest.baseline:
                notes += weather_notes(task, windows.kept_share, without_weather)
            notes += self.manifest.notes
        if meter.load.index[first] < self.manifest.fitted_until:
            notes.append(
                f"The model was fitted on readings up to {self.manifest.fitted_until.isoformat()}; "
                "rows before that are no fair test."
            )
        table.attrs["notes"] = notes
        return table

    def explain(self, meter: Meter, start: Moment | None = None, day: Day | None = None) -> pd.DataFrame:
        """Divide the forecast among the groups of inputs. Only the model `evoload` has effects.

        Args:
            meter: The readings so far.
            start: As for `predict`.
            day: As for `predict`.

        Returns:
            `timestamp`, `forecast`, `usual` and each group's effect, in kW. `usual` and the effects sum to `forecast`.

        Raises:
            IncompatibleModelError: If the meter's step is not the one that the model was fitted on.
            NotEnoughHistoryError: If the meter holds under a day of readings.
        """
        meter, history = self.prepare(meter)
        [(_, asked)] = window_for(meter, history, start, day).as_screened()
        one = from_last_reading(asked)
        forecast = self.serve(meter, one).forecast[0]
        table = pd.DataFrame({"timestamp": stamps_of(meter, one), "forecast": forecast})
        usual, late = self._forecasters
        if not isinstance(usual, Blend) or input_is_broken(one).any():
            return table.assign(**{USUAL: forecast})
        if self._chronos is None:
            return table.assign(**effects_of(usual, late, one, forecast))
        own = compose(self.manifest, usual, late, None, meter)[0].forecast(one, bands=False).mean[0]
        return table.assign(**effects_of(usual, late, one, own), **{PRETRAINED: forecast - own})

    def with_calendar(
        self,
        country: str | None = None,
        closures: Iterable[date | str] | str = (),
        excluded: tuple[tuple[date, date], ...] | None = None,
    ) -> "Model":
        """The same model under another calendar. Days off are known ahead, so this needs no new fit.

        Args:
            country: Whose holidays the site keeps; by default those of its zone, and none with 'none'.
            closures: The site's own days off, in place of those that the model has: dates, or ranges as `FIRST..LAST`.
            excluded: The first and last day of each span to leave out of scores; by default those of the fit.

        Returns:
            A model with that calendar. This one is unchanged.

        Raises:
            SettingsError: If no holidays are known for `country`, or a closure is no date.
        """
        task = self.manifest.task
        calendar = {
            "country": choose_country(country, task.timezone),
            "closures": ForecastSettings.parse({"closures": closures}).closures,
            "excluded": task.excluded if excluded is None else excluded,
        }
        new = task.model_copy(update=calendar)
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
        meter = within_reach(meter, self.manifest.input_ranges)
        return meter, build_history(meter, task)

    def serve(self, meter: Meter, windows: Windows, levels: Mapping[str, float] | None = None) -> Served:
        """Give what `predict` would have given from any origins. Every score of a model is of this.

        Args:
            meter: What `prepare` returned.
            windows: The origins, each with consecutive leads, on that meter's history.
            levels: The quantiles that are wanted, by their columns.

        Returns:
            The forecasts, and what made each.
        """
        masks, groups = zip(*windows.as_screened(), strict=True)
        predictor, _ = compose(self.manifest, *self._forecasters, self._chronos, meter)
        parts = [predictor.forecast(from_last_reading(each), bands=bool(levels)) for each in groups]
        made = Prediction(*(in_order(masks, values) for values in zip(*parts, strict=True)))
        floor = self.manifest.floor
        mean, quantiles = np.clip(made.mean, floor, None), {}
        if levels:
            values = quantiles_of(knots_about(mean, made.offsets, floor), levels.values(), floor)
            quantiles = dict(zip(levels, values, strict=True))
        caveats = in_order(masks, [np.array(self._caveats(each)) for each in groups])
        labels = np.array([name + caveat.value for name, caveat in zip(made.names, caveats, strict=True)])
        return Served(mean, quantiles, labels)

    @cached_property
    def _forecasters(self) -> tuple[Forecaster, Forecaster]:
        """For the horizon at the usual gap, and for every other lead. They are loaded on first use."""
        manifest = self.manifest
        return manifest.forecaster.load(self.files, manifest.floor), manifest.late.load(self.files, manifest.floor)

    @property
    def _chronos(self) -> Chronos | None:
        """Looked for each time, since its weights may have come since the last forecast."""
        member = self.manifest.pretrained
        return find(member.source) if member and member.weight else None

    def _caveats(self, windows: Windows) -> list[Caveat]:
        otherwise = Caveat.NO_PRETRAINED if self.missing_weights else Caveat.NONE
        return [Caveat.FALLBACK if each else otherwise for each in falls_back(windows)]

    def _notes_on(self, windows: Windows) -> list[str]:
        return [*notes_on(self.manifest, windows), *filter(None, [self.missing_weights])]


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
    note = f"The readings from {local(known.end, meter)} on are not inputs: the forecast starts there."
    if known.end < manifest.fitted_until:
        note += " The model was fitted on some of them, so this is no fair test."
    return [note]
