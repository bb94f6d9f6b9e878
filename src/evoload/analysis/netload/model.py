"""`Splitter`: a fitted model that divides a net load, and forecasts the solar output in it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.analysis.netload.inputs import ahead_inputs, calendar, split_inputs, weather_table
from evoload.analysis.netload.manifest import FORMAT_VERSION, Ahead, SplitManifest
from evoload.analysis.netload.parts import REMAINDER, LoadPart, reconcile
from evoload.analysis.netload.reading import read_net
from evoload.analysis.netload.sun import Clock
from evoload.core.durations import DAY, format_duration
from evoload.core.errors import IncompatibleModelError, NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, silent
from evoload.core.wording import listed
from evoload.meter.coarser import coarser
from evoload.meter.meter import Meter
from evoload.meter.reading.files import Location
from evoload.models.named.regressors import Regressor
from evoload.models.storage import read_files, read_manifest, write_folder

_CHUNK_ROWS = 20_000
_MOST_PIECES = 4
"""An interval may be up to this many of the model's steps, each of which is then given the interval's mean."""
_ENOUGH_DAYS = 7


@dataclass(frozen=True, eq=False, repr=False)
class Splitter:
    """Divides a net load, and forecasts the solar output in it. `fit_split` and `load_split` return one.

    Tables are in kW. Their `attrs["notes"]` say what was assumed.

    Attributes:
        manifest: Everything about the model but its weights.
        regressors: The fitted graphs, by file name.
    """

    manifest: SplitManifest
    regressors: dict[str, Regressor]

    def __repr__(self) -> str:
        return f"Splitter({listed(part.name for part in self.parts)}, steps of {format_duration(self.manifest.step)})"

    @property
    def parts(self) -> tuple[LoadPart, ...]:
        """The sub-metered loads and generators that it estimates."""
        return self.manifest.parts

    @property
    def scores(self) -> pd.DataFrame:
        """Errors on held-out readings, beside those of the baselines."""
        columns = ["task", "part", "model", "rmse", "mae", "cv_pct"]
        return pd.DataFrame([score.model_dump() for score in self.manifest.scores], columns=columns)

    def read(self, source: Location, **options: Any) -> Meter:
        """Read a file's net load.

        Args:
            source: What `read_meter` takes.
            **options: Those of `read_meter`. Where they and the file do not say, those of the fit stand in.

        Returns:
            The net load.

        Raises:
            EvoloadError: If it cannot be read, as in `read_meter`.
        """
        manifest = self.manifest
        # A zone of None means that the fit's times had offsets, which say nothing of a file without.
        given = {"timezone": manifest.timezone} | manifest.reading
        meter = read_net(source, manifest.column, [part.name for part in self.parts], given, options)
        if options.get("timezone") or manifest.timezone == "UTC":
            return meter
        return replace(meter, timezone=manifest.timezone)

    def at_latitude(self, latitude: float) -> "Splitter":
        """Move the model to a site with other nights.

        Args:
            latitude: Degrees north; negative in the south.

        Returns:
            The model for that site; this one if it has no solar part.

        Raises:
            SettingsError: If it has a solar part and the latitude is outside -90 to 90.
        """
        if self.manifest.sun is None:
            return self
        sun = self.manifest.sun.model_copy(update={"latitude": checked_latitude(latitude)})
        return replace(self, manifest=self.manifest.model_copy(update={"sun": sun}))

    def apply(self, meter: Meter, scale: float | None = None, progress: Progress = silent) -> pd.DataFrame:
        """Divide a net load into its parts.

        Args:
            meter: The net load. Its other inputs are not read.
            scale: How many times as large the site is as the fitted one. By default it is measured.
            progress: Is told how the work goes.

        Returns:
            `timestamp`, each part and `remainder`; NaN where the net load is missing.

        Raises:
            IncompatibleModelError: If the meter's step cannot be brought to the model's.
            NotEnoughHistoryError: If the net load fills no interval.
            SettingsError: If `scale` is not above zero.
        """
        manifest = self.manifest
        notes: list[str] = []
        meter, fine = self._on_step(meter, notes)
        net, clock, scale = fine.load.to_numpy(), self._clock(fine.load.index, fine), self._scale(meter, scale, notes)
        inputs = split_inputs(net / (scale * manifest.size.overall), calendar(clock, manifest.sun), manifest.step)
        day, present = manifest.is_day(clock), np.flatnonzero(np.isfinite(net))
        raw = np.zeros((len(net), len(self.parts)))
        for start in range(0, len(present), _CHUNK_ROWS):
            chunk = present[start : start + _CHUNK_ROWS]
            raw[chunk] = scale * self._run("split", inputs.rows(chunk), day[chunk])
            progress("splitting", start + len(chunk), len(present))
        pieces, net = len(fine) // len(meter), meter.load.to_numpy()
        raw, day = raw.reshape(len(net), pieces, -1).mean(axis=1), day.reshape(-1, pieces).sum(axis=1) > 0
        values = reconcile(net, raw, self.parts, manifest.rest, day)
        exports_at_night = np.nansum(np.maximum(-net[~day], 0)) > 0.01 * np.nansum(np.abs(net))
        if manifest.sun and manifest.rest != "any" and exports_at_night:
            notes.append("It exports during the model's night. Check --timezone and --latitude, or look for a battery.")
        if missing := int(np.isnan(net).sum()):
            notes.append(f"The net load is missing in {missing:,} of {len(net):,} intervals, which are left empty.")
        return _table(meter.load.index, values, [*(part.name for part in self.parts), REMAINDER], notes)

    def forecast(self, meter: Meter, scale: float | None = None) -> pd.DataFrame:
        """Forecast solar output from the end of the readings.

        Args:
            meter: The net load, with any weather.
            scale: How many times as large the site is as the fitted one. By default it is measured.

        Returns:
            `timestamp` and each solar part.

        Raises:
            IncompatibleModelError: If it was fitted with no horizon, or the meter's step does not divide its own.
            NotEnoughHistoryError: If the net load fills no interval.
            SettingsError: If `scale` is not above zero.
        """
        ahead, step = self._ahead(), self.manifest.step
        notes: list[str] = []
        if meter.step > step:
            raise self._other_step(meter)
        meter = self._on_step(meter, notes)[0]
        meter = meter.head(meter.position(meter.load.last_valid_index()) + 1)
        leads = np.arange(1, ahead.horizon // step + 1)
        scale, stamps = self._scale(meter, scale, notes), meter.grid(len(leads))[len(meter) :]
        values = self.ahead_of(meter, len(meter) - 1 + leads, leads, scale)
        weather = meter.known_ahead.reindex(index=stamps, columns=list(ahead.weather))
        if absent := [name for name in weather if weather[name].isna().any()]:
            notes.append(f"There is no {listed(absent)} for some of these hours; --weather adds a forecast of it.")
        return _table(stamps, values, [part.name for part in self.parts if part.solar], notes)

    def ahead_of(self, meter: Meter, targets: np.ndarray, leads: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """Solar output at `targets`, positions of a meter on the model's step, each from `leads` steps before it.

        The result has a row for each target, and a column for each solar part.
        """
        manifest = self.manifest
        grid = meter.grid(max(0, targets.max() + 1 - len(meter)))
        clock, net = self._clock(grid, meter), meter.load.reindex(grid).to_numpy() / (scale * manifest.size.overall)
        weather = weather_table(meter.known_ahead, grid, self._ahead().weather)
        inputs = ahead_inputs(net, calendar(clock, manifest.sun), weather, manifest.step)
        day, chunks = manifest.is_day(clock), np.array_split(np.arange(len(targets)), 1 + len(targets) // _CHUNK_ROWS)
        raw = np.vstack([self._run("ahead", inputs.rows(targets[at], leads[at]), day[targets[at]]) for at in chunks])
        sides = np.array([part.side for part in self.parts])
        return (scale * np.where(raw * sides < 0, 0, raw))[:, [part.solar for part in self.parts]].round(6) + 0.0

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model as a folder, which `load_split` opens.

        Args:
            folder: A new or empty folder, or that of a model to replace.

        Raises:
            EvoloadError: If the folder holds anything but a model, or cannot be written.
        """
        write_folder(Path(folder), self.manifest, {name: each.graph for name, each in self.regressors.items()})

    def _run(self, task: str, rows: np.ndarray, day: np.ndarray) -> np.ndarray:
        raw = np.zeros((len(rows), len(self.parts)))
        for at, part in enumerate(self.parts):
            if (wanted := day | (not part.solar)).any():
                for name, weight in self.manifest.learners.get(f"{task}:{part.name}", ()):
                    raw[wanted, at] += weight * part.size * self.regressors[name].predict(rows[wanted])
        return raw

    def _ahead(self) -> Ahead:
        if self.manifest.ahead is None:
            raise IncompatibleModelError("This model only splits. Fit it with --horizon 6h to forecast solar output.")
        return self.manifest.ahead

    def _clock(self, grid: pd.DatetimeIndex, meter: Meter) -> Clock:
        """The site's own, unless it is not known or the model learnt its hours in UTC."""
        manifest = self.manifest
        as_fitted = meter.timezone == "UTC" or (manifest.timezone == "UTC" and manifest.zoned)
        return Clock(grid, manifest.step, manifest.timezone if as_fitted else meter.timezone)

    def _on_step(self, meter: Meter, notes: list[str]) -> tuple[Meter, Meter]:
        """The meter as the result will have it, and on the model's step."""
        step, text = self.manifest.step, format_duration(self.manifest.step)
        if meter.step < step and not step % meter.step:
            notes.append(f"The readings are averaged to the model's step of {text}.")
            meter = coarser(meter, step)
        if meter.step % step or meter.step > _MOST_PIECES * step or meter.step >= DAY:
            raise self._other_step(meter)
        if not meter.load.count():
            raise NotEnoughHistoryError(f"The net load fills no interval of {text}. Give more readings.")
        if meter.step == step:
            return meter, meter
        notes.append(
            f"The model was fitted on steps of {text}. One fitted with this file's --resolution may do better."
        )
        load = np.repeat(meter.load.to_numpy(), meter.step // step)
        grid = pd.date_range(meter.start, periods=len(load), freq=step)
        return meter, Meter(pd.Series(load, grid), step, meter.timezone)

    def _other_step(self, meter: Meter) -> IncompatibleModelError:
        ours, theirs = format_duration(self.manifest.step), format_duration(meter.step)
        remedy = (
            "Give readings within the day" if meter.step >= DAY else "Fit with a --resolution that both files allow"
        )
        return IncompatibleModelError(f"The model was fitted on steps of {ours}, and these are of {theirs}. {remedy}.")

    def _scale(self, meter: Meter, scale: float | None, notes: list[str]) -> float:
        if meter.load.count() * meter.step < _ENOUGH_DAYS * DAY:
            notes.append("There is under a week of net load. The estimates are better with several weeks of it.")
        if scale is not None and not 0 < scale < np.inf:
            raise SettingsError(f"--scale must be above zero, not {scale:g}.")
        if scale is not None:
            return scale
        if (scale := self.manifest.size.ratio(meter)) != 1:
            notes.append(
                f"This net load is {scale:.3g} times the size of the fitted one, and the parts are scaled with it. "
                "If it is the same site, check --unit or pass --scale 1."
            )
        return scale


def load_split(folder: str | os.PathLike[str]) -> Splitter:
    """Open a saved `Splitter`. Neither TensorFlow nor LightGBM is imported.

    Args:
        folder: A folder that `Splitter.save` wrote.

    Returns:
        The model.

    Raises:
        IncompatibleModelError: If the folder is missing, damaged, of a newer format, or holds another kind of model.
    """
    manifest = read_manifest(Path(folder), SplitManifest, FORMAT_VERSION, "split")
    files = read_files(Path(folder), manifest.files, [name for each in manifest.learners.values() for name, _ in each])
    return Splitter(manifest, {name: Regressor("graph", graph=content) for name, content in files.items()})


def checked_latitude(latitude: float) -> float:
    if not -90 <= latitude <= 90:
        raise SettingsError(f"--latitude is in degrees from -90 to 90, negative in the south, not {latitude:g}.")
    return latitude


def _table(stamps: pd.DatetimeIndex, values: np.ndarray, names: list[str], notes: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(values, stamps.rename("timestamp"), names).reset_index()
    table.attrs["notes"] = notes
    return table
