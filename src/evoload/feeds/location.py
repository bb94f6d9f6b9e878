"""A meter with the weather of its location, for work on a file alone."""

import os
import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from evoload.core.config.feeds import OPEN_METEO_CREDIT, SourceSettings
from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY, FORECAST_REACH
from evoload.core.progress import Progress
from evoload.feeds.issued_weather import as_deliveries
from evoload.feeds.source import Fetch, fetch
from evoload.feeds.sources.open_meteo import fetch_issued
from evoload.meter.layers import INPUTS_AHEAD, split_inputs, with_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context


def with_local_weather(
    meter: Meter, place: SourceSettings, horizon: timedelta, options: ReadingOptions, progress: Progress
) -> tuple[Meter, list[str]]:
    """The meter with Open-Meteo's weather over its own, and what to tell the reader of its forecast."""
    since, until = meter.start.floor("D") - DAY, meter.end + FORECAST_REACH
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111  (Path raises without a home)
    with tempfile.TemporaryDirectory() as scratch:
        asked = Fetch(place, since, Path(scratch), cache=Path(cache, "evoload"), progress=progress, until=until)
        context = Context(ReadingOptions(ignore=options.ignore), zone="UTC")
        inputs = [each for reply in fetch(asked) for each in read_weather(reply.file, context)]
        issued, notes = fetch_issued(asked, horizon)
    whole = split_inputs(with_inputs(meter, inputs, INPUTS_AHEAD), ())
    return replace(whole, weather_forecasts=as_deliveries(issued, since, until)), [OPEN_METEO_CREDIT, *notes]
