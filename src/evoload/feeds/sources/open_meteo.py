"""Open-Meteo's weather at a location: history, the forecast, and past forecasts as they were issued."""

import hashlib
import json
import os
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from evoload.config.feeds import degrees
from evoload.durations import DAY, HOUR
from evoload.errors import EvoloadError, SourceError
from evoload.feeds.retries import PassingError, with_retries
from evoload.feeds.secrets import expanded, expanded_url
from evoload.feeds.source import Fetch, Reply
from evoload.files import write_bytes

if TYPE_CHECKING:
    import pandas as pd

NEEDS = ("latitude", "longitude")
CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com), under CC BY 4.0 "
    "(https://creativecommons.org/licenses/by/4.0); radiation is moved to the start of its hour. Its free service is "
    "for non-commercial use only."
)

_VARIABLES = {"temperature_2m": "temperature", "shortwave_radiation": "irradiance"}
_HOSTS = {"forecast": "api", "archive": "archive-api", "previous": "previous-runs-api"}
_FIRST_RECORDED, _FIRST_ISSUED = date(1940, 1, 1), date(2024, 1, 1)
_PAST_DAYS, _FORECAST_DAYS = 10, 10
"""The archive is up to five days behind, so the last ten come with the forecast."""
_CALLS_A_MINUTE = 500
_calls: deque[tuple[float, float]] = deque()


def fetch(asked: Fetch) -> Iterator[Reply]:
    import pandas as pd

    today, first = datetime.now(UTC).date(), max(asked.since.date(), _FIRST_RECORDED)
    last = (asked.until or datetime.now(UTC)).date()
    tables = _by_year(asked, "archive", list(_VARIABLES), first, min(last, today - _PAST_DAYS * DAY))
    if last > today - _PAST_DAYS * DAY:
        days = {"past_days": str(_PAST_DAYS), "forecast_days": str(_FORECAST_DAYS)}
        tables.append(_get(asked, "forecast", list(_VARIABLES), days))
    table = _joined(tables).rename(columns=_VARIABLES).dropna(how="all")
    if "temperature" not in table or table["temperature"].isna().all():
        raise SourceError("Open-Meteo has no temperatures for that place and time. Check the location.")
    table = table.dropna(axis=1, how="all").rename(columns={"temperature": "temperature (C)"})
    stamps = pd.DatetimeIndex(table.index).strftime("%Y-%m-%dT%H:%M:%SZ")
    table.set_axis(stamps).to_csv(file := asked.scratch / "open-meteo.csv", index_label="timestamp")
    yield Reply(file)


def as_issued(asked: Fetch, days: int) -> "pd.DataFrame":
    """Columns `NAME:N`, each the value that was predicted N days before its time. Empty before there were any."""
    names = {f"{key}_previous_day{n}": f"{name}:{n}" for key, name in _VARIABLES.items() for n in range(1, days + 1)}
    last = min((asked.until or datetime.now(UTC)).date(), datetime.now(UTC).date())
    tables = _by_year(asked, "previous", list(names), max(asked.since.date(), _FIRST_ISSUED), last)
    return _joined(tables).rename(columns=names).dropna(how="all")


def _by_year(asked: Fetch, service: str, variables: list[str], first: date, last: date) -> list["pd.DataFrame"]:
    tables, years = [], range(first.year, last.year + 1) if first <= last else range(0)
    for done, year in enumerate(years):
        asked.progress(f"Open-Meteo, {service} years", done, len(years))
        span = {"start_date": str(max(first, date(year, 1, 1))), "end_date": str(min(last, date(year, 12, 31)))}
        tables.append(_get(asked, service, variables, span))
    return tables


def _get(asked: Fetch, service: str, variables: list[str], span: dict[str, str]) -> "pd.DataFrame":
    """One call at a time for each cache. A span of dates that came back complete is never asked for again."""
    settings, headers = asked.settings, {name: expanded(value) for name, value in asked.settings.headers.items()}
    if settings.api_key:
        headers["X-Api-Key"] = expanded(settings.api_key)
    own = expanded_url(settings.url) if settings.url else os.environ.get("EVOLOAD_OPEN_METEO_URL")
    base = own or f"https://{'customer-' * bool(settings.api_key)}{_HOSTS[service]}.open-meteo.com"
    url = f"{base.rstrip('/')}/v1/{'archive' if service == 'archive' else 'forecast'}"
    place = {name: f"{degrees(expanded(getattr(settings, name)), name):.4f}" for name in NEEDS}
    params = place | {"hourly": ",".join(variables), "timeformat": "unixtime"} | span | settings.params
    key = hashlib.sha256(json.dumps([url, params]).encode()).hexdigest()[:32]
    kept = asked.cache / "open-meteo" / f"{key}.json" if asked.cache and "end_date" in span else None
    if kept:
        with suppress(OSError, EvoloadError):
            return _table(kept.read_bytes())
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError):
            if asked.cache:
                held.enter_context(FileLock(asked.cache / "open-meteo.lock"))
        weight = 0 if own else _weight(variables, span)
        content, table = with_retries(partial(_call, asked, url, params, headers, weight))
    if kept and len(table) > 24 * 14 and table.iloc[-2].notna().all():
        with suppress(EvoloadError, OSError):
            write_bytes(kept, content)
    return table


def _call(
    asked: Fetch, url: str, params: dict[str, str], headers: dict[str, str], weight: float
) -> tuple[bytes, "pd.DataFrame"]:
    from evoload.feeds.web import download

    while _calls and (time.monotonic() - _calls[0][0] > 60 or weight + sum(w for _, w in _calls) > _CALLS_A_MINUTE):
        if (wait := _calls.popleft()[0] + 60 - time.monotonic()) > 0:
            print(f"  waiting {wait:.0f} s, to keep within Open-Meteo's limits", file=sys.stderr, flush=True)
            time.sleep(wait)
    _calls.append((time.monotonic(), weight))
    download(asked, url, params, headers, file := asked.scratch / "open-meteo.json")
    content = file.read_bytes()
    return content, _table(content)


def _weight(variables: list[str], span: dict[str, str]) -> float:
    """Over ten variables, or two weeks, count as several calls."""
    ends = [date.fromisoformat(span[key]) for key in ("start_date", "end_date") if key in span]
    length = ends[1] - ends[0] if ends else timedelta(days=_PAST_DAYS + _FORECAST_DAYS)
    return max(1, len(variables) / 10) * max(1, length / (14 * DAY))


def _table(content: bytes) -> "pd.DataFrame":
    """Radiation is the mean of the hour before its stamp, and load that of the interval after it."""
    import pandas as pd

    try:
        hourly = dict(json.loads(content)["hourly"])
        index = pd.to_datetime(hourly.pop("time"), unit="s", utc=True).as_unit("ns")
        columns = {name: pd.Series(values, index, float) for name, values in hourly.items()}
    except (ValueError, KeyError, TypeError):  # a reply is streamed, so a 200 can end in an error's text
        raise PassingError("The reply of Open-Meteo was cut off, or is not its weather.") from None
    return pd.DataFrame({k: v.set_axis(index - HOUR) if "radiation" in k else v for k, v in columns.items()})


def _joined(tables: list["pd.DataFrame"]) -> "pd.DataFrame":
    """Where they overlap, the first value that is present counts: the archive's before the forecast's."""
    import pandas as pd

    return pd.concat(tables).groupby(level=0).first() if tables else pd.DataFrame()
