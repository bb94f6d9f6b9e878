"""The weather that a project was sent, with the time at which each delivery came."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from evoload.config.reading import ReadingOptions
from evoload.errors import EvoloadError
from evoload.meter.meter import Meter
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context
from evoload.meter.reading.inputs import as_table
from evoload.meter.weather_forecast import WeatherForecast
from evoload.project.layout import Project
from evoload.stores.arrivals import AddedFile, Arrivals, PostedWeather

LIVE_SPAN = timedelta(days=45)
"""Intervals look back four weeks and a gap, and so does the monitor."""


def with_weather_forecasts(project: Project, meter: Meter, span: timedelta | None = None) -> Meter:
    """The meter with the deliveries of the last `span` of its readings, or with all. Its weather is not changed."""
    if meter.known_ahead.empty:
        return meter
    since = meter.end - span if span else datetime.min.replace(year=1900, tzinfo=UTC)
    numbers = Arrivals(project.arrivals).weather_ids(since)
    found = (_delivery(project.arrivals, number, project.settings.data, meter.timezone) for number in numbers)
    return replace(meter, weather_forecasts=tuple(filter(None, found))) if numbers else meter


@lru_cache(maxsize=4096)
def _delivery(store: Path, number: int, options: ReadingOptions, zone: str) -> WeatherForecast | None:
    """An added file is read again. One that can no longer be, under edited settings, is left out."""
    arrival = Arrivals(store).get(number)
    if isinstance(sent := arrival.delivery, PostedWeather):
        return WeatherForecast(arrival.time, sent.table)
    assert isinstance(sent, AddedFile)
    with suppress(EvoloadError), tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, Path(sent.name).name)).write_bytes(sent.content)
        context = Context(ReadingOptions.parse(options.model_dump() | sent.options), zone=zone)
        return WeatherForecast(arrival.time, as_table(read_weather(file, context)))
    return None
