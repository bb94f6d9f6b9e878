"""The weather that a project was sent, with the time at which each delivery came."""

import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY, parse_duration
from evoload.core.errors import EvoloadError
from evoload.core.files import write_bytes
from evoload.feeds.issued_weather import as_deliveries, fetch_issued, is_open_meteo
from evoload.feeds.replies import SourceState
from evoload.feeds.source import Fetch
from evoload.meter.meter import Meter
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context
from evoload.meter.reading.inputs import as_table
from evoload.meter.weather_forecast import WeatherForecast
from evoload.project.layout import Project
from evoload.site.stores.arrivals import AddedFile, Arrivals, PostedWeather

LIVE_SPAN = timedelta(days=45)
"""Intervals look back four weeks and a gap, and so does the monitor."""


def with_weather_forecasts(project: Project, meter: Meter, span: timedelta | None = None) -> Meter:
    """The meter with the deliveries of the last `span` of its readings, or with all. Its weather is not changed."""
    if meter.known_ahead.empty:
        return meter
    since = meter.end - span if span else datetime.min.replace(year=1900, tzinfo=UTC)
    numbers = Arrivals(project.arrivals).weather_ids(since)
    found = (_delivery(project.arrivals, number, project.settings.data, meter.timezone) for number in numbers)
    kept = tuple(filter(None, found))
    if (file := _issued_file(project)) and file.exists():  # they stand in until the project kept forecasts itself
        own = (each.arrived for each in kept if len(each.table) and each.table.index[-1] > each.arrived)
        span_of_days = (pd.Timestamp(each).ceil("D") for each in (since, next(own, datetime.now(UTC))))
        kept = (*_issued(file, file.stat().st_mtime_ns, *span_of_days), *kept)
    return replace(meter, weather_forecasts=kept) if kept else meter


def refresh_issued(project: Project, asked: Fetch) -> str | None:
    """Fetch Open-Meteo's past forecasts, once for each location and horizon. Returns why that failed, if it did.

    They are kept as a cache. A failure is not tried again for a day, since a plan may lack them.
    """
    file = _issued_file(project)
    assert file is not None
    failed = file.with_suffix(".failed")
    if file.exists() or (failed.exists() and time.time() - failed.stat().st_mtime < DAY.total_seconds()):
        return None
    table, trouble = fetch_issued(asked, parse_duration(project.settings.forecast.horizon))
    write_bytes(failed if trouble else file, b"" if trouble else table.to_parquet())
    return trouble


def _issued_file(project: Project) -> Path | None:
    if (source := project.settings.sources.weather) is None or not is_open_meteo(source):
        return None
    name = f"issued-{SourceState.of('weather', source).identity}-{project.settings.forecast.horizon}.parquet"
    return project.home / "cache" / name


@lru_cache(maxsize=2)
def _issued(file: Path, modified: int, since: datetime, until: datetime) -> tuple[WeatherForecast, ...]:
    with suppress(OSError, ValueError):
        return as_deliveries(pd.read_parquet(file), since, until)
    return ()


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
