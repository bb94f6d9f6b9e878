"""Readings and weather that arrive a few at a time: checked, stored, and then copied to data/raw."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY, format_duration
from evoload.core.errors import EvoloadError, UnreadableFileError
from evoload.meter.gate import Admission, admit
from evoload.meter.layers import INPUTS_AHEAD, check_room_for_inputs, with_inputs
from evoload.meter.meter import Meter
from evoload.meter.plausibility import set_aside_trouble
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import PLAIN_OPTIONS
from evoload.meter.reading.inputs import Input, as_table
from evoload.meter.reading.limits import INTERVALS
from evoload.meter.reading.sizes import check_new_inputs
from evoload.project.alerts.events import alert, announce
from evoload.project.data.checkpoint import ProjectReadings, best_reading
from evoload.project.data.mirror import Draft, changing
from evoload.project.data.mix_ups import refuse_readings_as_weather
from evoload.project.data.posted_files import as_text
from evoload.project.data.reading import read_files
from evoload.project.layout import Project
from evoload.site.stores.arrivals import LOAD, AddedFile, Arrivals, Delivery, PostedReadings, PostedWeather


def add_rows(project: Project, rows: Sequence[tuple[datetime, float]], replace: bool = False) -> tuple[Meter, Meter]:
    """Store readings, all or none.

    Args:
        project: The project.
        rows: The start of each interval, with an offset, and its mean kW.
        replace: Whether they replace the stored ones, though their scale differs.

    Returns:
        The meter before and after.

    Raises:
        EvoloadError: If the readings do not fit the meter, or do not pass the gate.
        ProjectError: If data/raw has never been readable, so that there is nothing to check them against.
    """
    new = _as_series(rows)
    with changing(project) as scratch:
        before = best_reading(project)
        admit(before.meter, _by_interval(new, before.meter), datetime.now(UTC), replace).all_or_none()
        return before.meter, _store_readings(project, scratch, before, new)


def add_good_rows(project: Project, new: pd.Series) -> Admission:
    """Store those of a source's readings that pass the gate, so that a bad one holds no other back."""
    with changing(project) as scratch:
        before = best_reading(project)
        meter, admission = before.meter, admit(before.meter, new, datetime.now(UTC))
        is_older = admission.readings.index < meter.start
        if is_older.any():  # older history changes the grid, which only a file can
            table = admission.readings[is_older].to_frame(LOAD)
            text = as_text(PostedReadings(table, meter.step, meter.timezone, _has_days(meter)))
            _store(project, scratch / "older", before, AddedFile("evoload-pulled.csv", text.encode(), PLAIN_OPTIONS))
        if not is_older.all():
            _store_readings(project, scratch, best_reading(project), admission.readings[~is_older])
    if len(admission.readings):
        tell_set_aside(project, meter, best_reading(project).meter)
    return admission


def tell_set_aside(project: Project, before: Meter, after: Meter) -> None:
    """Raise or clear the alert about the last week. Older readings that have just come are told of once."""
    alert(project, "set_aside", recent := set_aside_trouble(after))
    changed = after.load.index[after.load != before.load.reindex(after.load.index)]
    if not recent and (older := set_aside_trouble(after, among=changed)):
        announce(project, "set_aside", older)


def _by_interval(new: pd.Series, meter: Meter) -> pd.Series:
    """Readings that are finer than the meter's intervals are compared with those by their means."""
    if meter.step == DAY:
        days = new.index.tz_convert(meter.timezone).date
        return new.groupby(new.index.to_series().groupby(days).transform("min")).mean()
    return new.groupby(new.index - (new.index - meter.start) % meter.step).mean()


def _has_days(meter: Meter) -> bool:
    """Whether the intervals are days from midnight on the site's clock."""
    return meter.step == DAY and "00:00" in meter.grid(3)[-3:].tz_convert(meter.timezone).strftime("%H:%M")


def _store_readings(project: Project, scratch: Path, before: ProjectReadings, load: pd.Series) -> Meter:
    """Returns the meter afterwards."""
    meter, new = before.meter, _on_the_grid(load, before, project)
    if new.step == meter.step and np.allclose(meter.load.reindex(new.table.index), new.table[LOAD], 1e-9, 0):
        return meter
    _store(project, scratch, before, new)
    return best_reading(project).meter


def add_weather(
    project: Project,
    file: Path,
    options: ReadingOptions | None = None,
    only_changes: bool = False,
    start: datetime | None = None,
) -> None:
    """Store the weather, or the forecast of it, that a file holds. The file itself is not kept.

    It is read with the project's options, or with `options`. With `only_changes`, what is held already is left out.
    So are the rows before `start`.

    Raises:
        EvoloadError: If the file cannot be read, or holds the project's load.
        ProjectError: If data/raw has never been readable.
    """
    with changing(project) as scratch:
        before = best_reading(project)
        meter, shown = before.meter, before.precedents
        units = Arrivals(project.arrivals).guessed_units() | shown.temperature_units
        precedents = shown.model_copy(update={"temperature_units": units})
        context = Context(options or project.settings.data.for_arrival(), zone=meter.timezone, precedents=precedents)
        inputs = read_weather(file, context, None if len(meter.known_ahead.columns) else meter)
        check_new_inputs(file.name, inputs, meter)
        refuse_readings_as_weather(meter, with_inputs(meter.head(1).load_only(), inputs, DAY))
        if (table := as_table(inputs)).empty:
            raise UnreadableFileError(f"{file.name}: its weather cells are all empty. Send some values.")
        table = table.loc[start:]
        if len(table) and len(table := _changed_span(meter, table) if only_changes else table):
            _store(project, scratch, before, PostedWeather(table, units))


def add_weather_table(project: Project, table: pd.DataFrame) -> None:
    """Store inputs that have been read, as far as they are not held already."""
    with changing(project) as scratch:
        before = best_reading(project)
        if len(table) and len(table := _changed_span(before.meter, table)):
            _store(project, scratch, before, PostedWeather(table, Arrivals(project.arrivals).guessed_units()))


def _changed_span(meter: Meter, table: pd.DataFrame) -> pd.DataFrame:
    """The rows from just before the first that changes the meter's inputs to just after the last."""
    inputs = [Input.of(table[name]) for name in table]
    new = with_inputs(meter.load_only(), inputs, INPUTS_AHEAD).known_ahead
    held = pd.concat([meter.known_ahead, meter.sensors], axis=1).reindex(index=new.index, columns=new.columns)
    differs = new.notna() & ~np.isclose(new, held.astype(float), rtol=1e-6, atol=1e-9)
    # The ends of a reply share their intervals with what it left out, and sensors count only up to the last reading.
    differs.loc[(new.index < table.index[0]) | (new.index + meter.step > table.index[-1])] &= held.isna()
    differs.loc[meter.end :, differs.columns.intersection(meter.sensors.columns)] = False
    if not len(times := new.index[differs.any(axis=1)]):
        return table.iloc[:0]
    first, last = table.index.searchsorted([times[0], times[-1] + meter.step])
    return table.iloc[max(first - 1, 0) : last + 1]


def _store(project: Project, scratch: Path, before: ProjectReadings, new: Delivery) -> None:
    """The file is drafted first, so that a full disk or a file that would not read back stores nothing."""
    if isinstance(new, PostedWeather):
        check_room_for_inputs(before.files.meter, new.table.columns)
    draft = Draft.of_missing(project, scratch)
    draft.add([new])
    if (draft.begins_a_file or isinstance(new, AddedFile)) and before.trouble is None:
        after = read_files(project, draft.readings, draft.weather).meter
        fits = after.step == before.meter.step
        if fits and isinstance(new, PostedReadings) and new.step == after.step:
            fits = np.allclose(after.load.reindex(new.table.index), new.table[LOAD], rtol=1e-9)
        if not fits:
            raise UnreadableFileError("The readings do not fit the project's files. Add them with `evoload add FILE`.")
    Arrivals(project.arrivals).append([new])
    with suppress(EvoloadError, OSError):  # it is safe in the store, and the next change copies it
        if project.raw.exists():
            draft.publish()


def _on_the_grid(new: pd.Series, before: ProjectReadings, project: Project) -> PostedReadings:
    """With a `resolution`, readings are kept at the files' own step, so that a feed may send either."""
    meter, step = before.meter, before.meter.step
    if new.index[0] < meter.start or (new.index[-1] - meter.start) / step > INTERVALS:
        raise UnreadableFileError(
            f"{new.index[0].isoformat()} lies before the project's first reading, or too long after it. Check the "
            "clock; add older history with `evoload add FILE`."
        )
    grid = meter.grid(max(0, (new.index[-1] - meter.end) // step) + 3)
    finest = timedelta(seconds=before.precedents.finest_step or step.total_seconds())
    is_on_grid = new.index.isin(grid)
    if project.settings.data.resolution and timedelta(minutes=1) <= finest < step and not step % finest:
        if is_on_grid.all():
            ends = grid[grid.searchsorted(new.index) + 1]
            spans = (pd.date_range(a, b, freq=finest, inclusive="left") for a, b in zip(new.index, ends, strict=True))
            new = pd.concat(pd.Series(value, span) for span, value in zip(spans, new, strict=True))
        is_on_grid, step = (new.index - meter.start) % finest == timedelta(0), finest
    if len(astray := new.index[~is_on_grid]):
        raise UnreadableFileError(
            f"{astray[0].isoformat()} starts none of the project's {format_duration(step)} intervals. "
            "Send the mean kW of each interval, or add finer readings with `evoload add FILE`."
        )
    return PostedReadings(new.to_frame(LOAD), step, meter.timezone, step == DAY and _has_days(meter))


def _as_series(rows: Sequence[tuple[datetime, float]]) -> pd.Series:
    """The readings in order of time."""
    if not rows:
        raise UnreadableFileError("There are no readings. Send at least one.")
    for stamp, value in rows:
        if stamp.tzinfo is None:
            raise UnreadableFileError(f"{stamp.isoformat()} has no offset. Write it like 2024-06-01T00:00+01:00.")
        if not 1900 <= stamp.year <= 2150:  # beyond these, pandas cannot hold the time between two readings
            where = "in the future" if stamp.year > 1900 else "far from the rest"
            raise UnreadableFileError(f"{stamp.isoformat()} is {where}. Check the sender's clock.")
        if np.isnan(value):
            raise UnreadableFileError(f"{value} at {stamp.isoformat()} is no load in kW. Leave a missing reading out.")
    stamps = pd.DatetimeIndex([stamp.astimezone(UTC) for stamp, _ in rows]).as_unit("ns")
    new = pd.Series([value for _, value in rows], stamps, dtype=float)
    if (clashes := new.groupby(level=0).nunique() > 1).any():
        raise UnreadableFileError(f"{clashes.idxmax().isoformat()} has two different readings. Send one.")
    return new.groupby(level=0).last()
