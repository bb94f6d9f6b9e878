"""The weather that a project was sent, with the time at which each delivery came."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.feeds.issued_weather import as_deliveries
from evoload.meter.inputs import as_table
from evoload.meter.meter import Meter
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context
from evoload.meter.weather_forecast import WeatherForecast
from evoload.project.layout import Project
from evoload.site.stores.arrivals import AddedFile, Arrivals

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
    if (file := issued_file(project)) and file.exists():  # they stand in until the project kept forecasts itself
        own = (each.arrived for each in kept if len(each.table) and each.table.index[-1] > each.arrived)
        span_of_days = (pd.Timestamp(each).ceil("D") for each in (since, next(own, datetime.now(UTC))))
        kept = (*_issued(file, file.stat().st_mtime_ns, *span_of_days), *kept)
    return replace(meter, weather_forecasts=kept) if kept else meter


def issued_file(project: Project) -> Path | None:
    """Where Open-Meteo's past forecasts are cached, if it is the project's source of weather."""
    if (source := project.settings.sources.open_meteo) is None:
        return None
    return project.home / "cache" / f"issued-{source.identity}-{project.settings.forecast.horizon}.parquet"


@lru_cache(maxsize=2)
def _issued(file: Path, modified: int, since: datetime, until: datetime) -> tuple[WeatherForecast, ...]:
    with suppress(OSError, ValueError):
        return as_deliveries(pd.read_parquet(file), since, until)
    return ()


@lru_cache(maxsize=4096)
def _delivery(store: Path, number: int, options: ReadingOptions, zone: str) -> WeatherForecast | None:
    """An added file is read again. One that can no longer be, under edited settings, is left out."""
    arrived, sent = Arrivals(store).get(number)
    if not isinstance(sent, AddedFile):
        return WeatherForecast(arrived, sent.table)
    with suppress(EvoloadError), tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, Path(sent.name).name)
        file.write_bytes(sent.content)
        context = Context(ReadingOptions.parse(options.model_dump() | sent.options), zone=zone)
        return WeatherForecast(arrived, as_table(read_weather(file, context)))
    return None
