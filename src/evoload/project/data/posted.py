"""Readings and weather that arrive a few at a time: checked, stored, and then copied to data/raw."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY, format_duration
from evoload.core.errors import AmbiguousFileError, UnreadableFileError
from evoload.meter.gate import differs
from evoload.meter.inputs import Input, as_table
from evoload.meter.intake import Added, set_aside_trouble, take_in
from evoload.meter.layers import INPUTS_AHEAD, check_room_for_inputs, with_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import PLAIN_OPTIONS
from evoload.meter.reading.limits import INTERVALS
from evoload.meter.reading.sizes import check_new_inputs
from evoload.project.alerts.events import alert, announce
from evoload.project.data.checkpoint import ProjectReadings, best_reading
from evoload.project.data.held import hold, release
from evoload.project.data.mirror import Draft, changing
from evoload.project.data.mix_ups import refuse_readings_as_weather
from evoload.project.data.reading import read_files
from evoload.project.data.voiding import is_voided, restoring
from evoload.project.layout import Project
from evoload.site.delays import note_delivery
from evoload.site.stores.arrivals import LOAD, AddedFile, Arrivals, Delivery, PostedReadings, PostedWeather
from evoload.site.stores.ledger import Ledger
from evoload.site.stores.posted_files import as_text


def add_rows(project: Project, rows: Sequence[tuple[datetime, float]], replace: bool = False) -> Added:
    """Store readings, all or none: for each interval, its start with an offset, and its mean kW.

    Raises:
        EvoloadError: If the readings do not fit the meter, or do not pass the gate.
        ProjectError: If data/raw has never been readable, so that there is nothing to check them against.
    """
    new = readings_series(rows)
    with changing(project) as draft:
        before = best_reading(project)
        means = _by_interval(new, before.meter)
        for ruling in restoring(means, before.meter, before.files.meter, project.settings.data):
            draft.add_ruling(ruling)
        added = take_in(before.meter, means, lambda _: _store(draft, before, _as_posts(new, before, project)), replace)
    return acknowledge(project, added)


def add_good_rows(project: Project, new: pd.Series) -> Added:
    """Store those of a source's readings that pass the gate, so that a bad one holds no other back."""

    def store(good: pd.Series) -> Meter:
        meter = before.meter
        is_older = good.index < meter.start
        deliveries = [] if is_older.all() else _as_posts(good[~is_older], before, project)
        if is_older.any():  # older history changes the grid, which only a file can
            text = as_text(PostedReadings(good[is_older].to_frame(LOAD), meter.step, meter.timezone, _has_days(meter)))
            deliveries.insert(0, AddedFile("evoload-pulled.csv", text.encode(), PLAIN_OPTIONS))
        return _store(draft, before, deliveries)

    with changing(project) as draft:
        before = best_reading(project)
        wanted = new[~is_voided(new, before.meter, before.files.meter)]  # a source goes on sending voided readings
        added = take_in(before.meter, wanted, store, in_part=True)
    if len(added.times):
        _tell_set_aside(project, added)
    return added


def acknowledge(project: Project, added: Added) -> Added:
    """Note when the readings came, and tell of any that are set aside. A webhook may be slow, so no lock is held."""
    note_delivery(Ledger(project.ledger), added.meter, datetime.now(UTC))
    _tell_set_aside(project, added)
    return added


def _tell_set_aside(project: Project, added: Added) -> None:
    """Raise or clear the alert about the last week. Older readings that have just come are told of once."""
    recent = set_aside_trouble(added.meter)
    alert(project, "set_aside", recent)
    if not recent and (older := set_aside_trouble(added.meter, among=added.times)):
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


def add_weather(project: Project, file: Path) -> None:
    """Store the weather, or the forecast of it, that a posted file holds. The file is kept only if it is in doubt.

    Raises:
        EvoloadError: If the file cannot be read, or holds the project's load.
        ProjectError: If data/raw has never been readable.
    """
    with changing(project) as draft:
        before = best_reading(project)
        try:
            new = read_posted_weather(project, file, project.settings.data.for_arrival())
        except AmbiguousFileError:
            hold(project, [], [file])
            raise
        check_room_for_inputs(before.files.meter, new.table.columns)
        _store(draft, before, [new])
    release(project, [file], by_name=False)


def add_changed_weather(project: Project, new: PostedWeather) -> None:
    """Store inputs that have been pulled, as far as they are not held already."""
    with changing(project) as draft:
        before = best_reading(project)
        if len(new.table) and len(table := _changed_span(before.meter, new.table)):
            check_room_for_inputs(before.files.meter, table.columns)
            _store(draft, before, [PostedWeather(table, new.units)])


def read_posted_weather(project: Project, file: Path, options: ReadingOptions) -> PostedWeather:
    """A short file leans on what the project's earlier weather showed, such as the scale of its temperatures."""
    held = best_reading(project)
    meter = held.meter
    shown = held.files.precedents
    units = Arrivals(project.arrivals).guessed_units() | shown.temperature_units
    context = Context(options, zone=meter.timezone, precedents=shown.model_copy(update={"temperature_units": units}))
    inputs = read_weather(file, context, None if len(meter.known_ahead.columns) else meter)
    return PostedWeather(checked_weather(file, inputs, meter), units)


def checked_weather(file: Path, inputs: list[Input], meter: Meter) -> pd.DataFrame:
    """A file's weather as a table, unless it is too large, empty, or the meter's own readings."""
    check_new_inputs(file.name, inputs, meter)
    refuse_readings_as_weather(meter, with_inputs(meter.head(1).load_only(), inputs, DAY))
    if (table := as_table(inputs)).empty:
        raise UnreadableFileError(f"{file.name}: its weather cells are all empty. Send some values.")
    return table


def _changed_span(meter: Meter, table: pd.DataFrame) -> pd.DataFrame:
    """The rows from just before the first that changes the meter's inputs to just after the last."""
    inputs = [Input.of(table[name]) for name in table]
    new = with_inputs(meter.load_only(), inputs, INPUTS_AHEAD).known_ahead
    held = pd.concat([meter.known_ahead, meter.sensors], axis=1).reindex(index=new.index, columns=new.columns)
    is_changed = new.notna() & ~np.isclose(new, held.astype(float), rtol=1e-6, atol=1e-9)
    # The ends of a reply share their intervals with what it left out, and sensors count only up to the last reading.
    is_changed.loc[(new.index < table.index[0]) | (new.index + meter.step > table.index[-1])] &= held.isna()
    is_changed.loc[meter.end :, is_changed.columns.intersection(meter.sensors.columns)] = False
    if not len(times := new.index[is_changed.any(axis=1)]):
        return table.iloc[:0]
    first, last = table.index.searchsorted([times[0], times[-1] + meter.step])
    return table.iloc[max(first - 1, 0) : last + 1]


def _store(draft: Draft, before: ProjectReadings, deliveries: Sequence[Delivery]) -> Meter:
    """Returns the meter afterwards. A new file is read back first, so that one which would not fit stores nothing."""
    if not deliveries:
        return before.meter
    draft.add(deliveries)
    has_new_file = any(each.begun or each.has_added_files for each in draft.folders)
    if has_new_file and before.trouble is None:
        after = read_files(draft.project, draft.readings, draft.weather).meter
        posts = [each for each in deliveries if isinstance(each, PostedReadings) and each.step == after.step]
        if after.step != before.meter.step or any(differs(each.table[LOAD], after.load).any() for each in posts):
            raise UnreadableFileError("The readings do not fit the project's files. Add them with `evoload add FILE`.")
    draft.commit()
    return best_reading(draft.project).meter


def _as_posts(new: pd.Series, before: ProjectReadings, project: Project) -> list[Delivery]:
    """The readings as a delivery, or none if they are held already.

    With a `resolution`, they are kept at the files' own step, so that a feed may send either.
    """
    meter, step = before.meter, before.meter.step
    if new.index[0] < meter.start or (new.index[-1] - meter.start) / step > INTERVALS:
        raise UnreadableFileError(
            f"{new.index[0].isoformat()} lies before the project's first reading, or too long after it. Check the "
            "clock; add older history with `evoload add FILE`."
        )
    grid = meter.grid(max(0, (new.index[-1] - meter.end) // step) + 3)
    finest = timedelta(seconds=before.files.precedents.finest_step or step.total_seconds())
    is_on_grid = new.index.isin(grid)
    if project.settings.data.resolution and timedelta(minutes=1) <= finest < step and not step % finest:
        if is_on_grid.all():
            ends = grid[grid.searchsorted(new.index) + 1]
            spans = (pd.date_range(a, b, freq=finest, inclusive="left") for a, b in zip(new.index, ends, strict=True))
            new = pd.concat(pd.Series(value, span) for span, value in zip(spans, new, strict=True))
        is_on_grid = (new.index - meter.start) % finest == timedelta(0)
        step = finest
    if len(astray := new.index[~is_on_grid]):
        raise UnreadableFileError(
            f"{astray[0].isoformat()} starts none of the project's {format_duration(step)} intervals. "
            "Send the mean kW of each interval, or add finer readings with `evoload add FILE`."
        )
    if step == meter.step and not differs(new, meter.load).any():
        return []
    return [PostedReadings(new.to_frame(LOAD), step, meter.timezone, step == DAY and _has_days(meter))]


def readings_series(rows: Sequence[tuple[datetime, float]]) -> pd.Series:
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
