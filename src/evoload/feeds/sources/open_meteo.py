"""Open-Meteo's weather at a location: history, the forecast, and past forecasts as they were issued."""

import hashlib
import json
import math
import os
import re
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd
from filelock import FileLock
from httpx import URL

from evoload.core.config.feeds import degrees
from evoload.core.durations import DAY, HOUR
from evoload.core.errors import EvoloadError, SourceError
from evoload.core.files import write_bytes
from evoload.feeds.issued_weather import DELIVERED_EVERY, PUBLISHED_AFTER
from evoload.feeds.json_tables import parsed
from evoload.feeds.secrets import expanded, expanded_url, hidden
from evoload.feeds.source import Fetch, Reply, TransientError, retried
from evoload.feeds.web import ForbiddenError, TooManyRequestsError, address_of, download

_VARIABLES = {"temperature_2m": "temperature", "shortwave_radiation": "irradiance"}
_HOSTS = {"forecast": "api", "archive": "archive-api", "previous": "previous-runs-api"}
_FIRST_RECORDED = date(1940, 1, 1)
_FIRST_ISSUED = date(2024, 1, 1)
_PAST_DAYS, _FORECAST_DAYS = 10, 10
"""The archive is up to five days behind, so the last ten come with the forecast."""
_MOST_PAST_DAYS = 92
"""What the forecast can come with. The Standard plan has no other history."""
_MOST_DAYS_AHEAD = 7
"""The oldest forecast that is kept of each hour."""
_OF_THE_HOUR_BEFORE = re.compile(r"radiation|irradiance|precipitation|rain|showers|snowfall|sunshine|evapo|gusts")
_MINUTE_SECONDS = 61
"""The minute's count is reset once a minute, so a shorter wait may not help."""
_CALLS_A_MINUTE = 500
"""The free service allows 600."""
_calls: deque[tuple[float, float]] = deque()
"""The time and the weight of this process's latest calls."""


def fetch(asked: Fetch) -> Iterator[Reply]:
    today = datetime.now(UTC).date()
    first = max(asked.since.date(), _FIRST_RECORDED)
    last = (asked.until or datetime.now(UTC)).date()
    tables = []
    past_days = _PAST_DAYS
    variables = _variables(asked)
    try:
        tables += _by_year(asked, "archive", variables, first, min(last, today - _PAST_DAYS * DAY))
    except ForbiddenError as error:
        past_days = min((today - first).days, _MOST_PAST_DAYS)
        if last <= today - past_days * DAY:
            raise SourceError(
                f"This plan of Open-Meteo has only the last {_MOST_PAST_DAYS} days, and the readings end before them. "
                "Give a weather file, or the key of a Professional plan."
            ) from error
    if last > today - past_days * DAY:
        days = {"past_days": str(past_days), "forecast_days": str(_FORECAST_DAYS)}
        tables.append(_get(asked, "forecast", variables, days))
    table = _joined(tables).rename(columns=_VARIABLES).dropna(how="all")
    if "temperature" not in table or table["temperature"].isna().all():
        raise SourceError("Open-Meteo has no temperatures for that place and time. Check the location.")
    table = table.dropna(axis=1, how="all").rename(columns={"temperature": "temperature (C)"})
    stamps = pd.DatetimeIndex(table.index).strftime("%Y-%m-%dT%H:%M:%SZ")
    table.set_axis(stamps).to_csv(file := asked.scratch / "open-meteo.csv", index_label="timestamp")
    yield Reply(file)


def fetch_issued(asked: Fetch, horizon: timedelta) -> tuple[pd.DataFrame, list[str]]:
    """Fetch past forecasts, as far ahead as a horizon needs.

    Returns:
        Columns `NAME:N`, each the value that was predicted N days before its time. If they cannot be had, the table
        is empty, and a note says why.
    """
    days = min(math.ceil((horizon + PUBLISHED_AFTER + DELIVERED_EVERY) / DAY), _MOST_DAYS_AHEAD)
    last = min((asked.until or datetime.now(UTC)).date(), datetime.now(UTC).date())
    try:
        inputs = {key: _VARIABLES.get(key, key) for key in _variables(asked)}
        names = {f"{key}_previous_day{n}": f"{name}:{n}" for key, name in inputs.items() for n in range(1, days + 1)}
        tables = _by_year(asked, "previous", list(names), max(asked.since.date(), _FIRST_ISSUED), last)
        return _joined(tables).rename(columns=names).dropna(how="all"), []
    except ForbiddenError:
        why = f"Open-Meteo keeps them, and weather older than {_MOST_PAST_DAYS} days, for its Professional plan."
    except EvoloadError as error:
        why = hidden(str(error), asked.settings)
    return pd.DataFrame(), [f"There are no past weather forecasts, so backtests use observed weather. {why}"]


def _variables(asked: Fetch) -> list[str]:
    """`hourly` among the `params` replaces the usual ones."""
    chosen = asked.settings.params.get("hourly")
    return [name.strip() for name in chosen.split(",")] if chosen else list(_VARIABLES)


def _by_year(asked: Fetch, service: str, variables: list[str], first: date, last: date) -> list[pd.DataFrame]:
    tables = []
    years = range(first.year, last.year + 1) if first <= last else range(0)
    for done, year in enumerate(years):
        asked.progress(f"Open-Meteo, {service} years", done, len(years))
        span = {"start_date": str(max(first, date(year, 1, 1))), "end_date": str(min(last, date(year, 12, 31)))}
        tables.append(_get(asked, service, variables, span))
    return tables


def _get(asked: Fetch, service: str, variables: list[str], span: dict[str, str]) -> pd.DataFrame:
    """One call at a time for each cache. A span of dates that came back complete is never asked for again."""
    settings = asked.settings
    own = expanded_url(settings.url) if settings.url else os.environ.get("EVOLOAD_OPEN_METEO_URL")
    base = own or f"https://{'customer-' if settings.api_key else ''}{_HOSTS[service]}.open-meteo.com"
    url = f"{base.rstrip('/')}/v1/{'archive' if service == 'archive' else 'forecast'}"
    place = {name: f"{degrees(expanded(getattr(settings, name)), name):.4f}" for name in ("latitude", "longitude")}
    if settings.params.get("temperature_unit", "celsius") != "celsius":
        raise SourceError("evoload asks Open-Meteo for Celsius. Remove temperature_unit from `params`.")
    hourly = {"hourly": ",".join(variables), "timeformat": "unixtime"}
    params = place | hourly | span | {name: value for name, value in settings.params.items() if name not in hourly}
    key = hashlib.sha256(json.dumps([url, params]).encode()).hexdigest()[:32]
    kept = asked.cache / "open-meteo" / f"{key}.json" if asked.cache and "end_date" in span else None
    if kept:
        with suppress(OSError, EvoloadError):
            return _table(kept.read_bytes())
    with ExitStack() as held:
        with suppress(OSError):
            if asked.cache:
                held.enter_context(FileLock(asked.cache / "open-meteo.lock"))
        weight = 0 if own else _weight(variables, span)
        content, table = _call(asked, address_of(url, params), _spent_file(asked, url), weight)
    if kept and len(table) > 24 * 14 and table.iloc[-2].notna().all():
        with suppress(EvoloadError, OSError):
            write_bytes(kept, content)
    return table


@retried
def _call(asked: Fetch, address: URL, spent: Path | None, weight: float) -> tuple[bytes, pd.DataFrame]:
    if spent and (until := _spent_until(spent)) > datetime.now(UTC):
        raise _spent(until)
    while _calls and (time.monotonic() - _calls[0][0] > 60 or weight + sum(w for _, w in _calls) > _CALLS_A_MINUTE):
        if (wait := _calls.popleft()[0] + 60 - time.monotonic()) > 0:
            print(f"  waiting {wait:.0f} s, to keep within Open-Meteo's limits", file=sys.stderr, flush=True)
            time.sleep(wait)
    _calls.append((time.monotonic(), weight))
    file = asked.scratch / "open-meteo.json"
    key = asked.settings.api_key
    try:
        download(asked, address, file, {"X-Api-Key": expanded(key)} if key else {})
    except TooManyRequestsError as error:
        raise _after_too_many(error, spent) from None
    content = file.read_bytes()
    return content, _table(content)


def _after_too_many(error: TooManyRequestsError, spent: Path | None) -> SourceError:
    """Only the reason says which limit was passed. Refused calls count too, so none is made until a long one resets."""
    reason = error.reason.lower()
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    if "concurrent" in reason:
        return error
    if "minut" in reason or not re.search(r"hour|daily|\bday|month", reason):
        print("  Open-Meteo's limit for the minute is used up", file=sys.stderr, flush=True)
        return TransientError(str(error), max(error.pause, _MINUTE_SECONDS))
    until = hour + HOUR if "hour" in reason else hour.replace(hour=0) + DAY
    if spent:
        with suppress(EvoloadError, OSError):
            write_bytes(spent, until.isoformat().encode())
    return _spent(until, f"{error} ")


def _spent_file(asked: Fetch, url: str) -> Path | None:
    """Where it is noted that a server's limit is used up. A key has limits of its own."""
    caller = hashlib.sha256(f"{url.rpartition('/')[0]} {asked.settings.api_key}".encode()).hexdigest()[:16]
    return asked.cache / "open-meteo" / f"{caller}.spent" if asked.cache else None


def _spent_until(file: Path) -> datetime:
    with suppress(OSError, ValueError):
        return datetime.fromisoformat(file.read_text())
    return datetime.min.replace(tzinfo=UTC)


def _spent(until: datetime, said: str = "") -> SourceError:
    return SourceError(
        f"{said}Open-Meteo's limit is used up, so it is not asked again until {until:%Y-%m-%d %H:%M} UTC. "
        "Pull less often, or set `api_key` for a paid plan."
    )


def _weight(variables: list[str], span: dict[str, str]) -> float:
    """Over ten variables, or two weeks, count as several calls."""
    ends = [date.fromisoformat(span[key]) for key in ("start_date", "end_date") if key in span]
    length = ends[1] - ends[0] if ends else timedelta(days=int(span["past_days"]) + _FORECAST_DAYS)
    return max(1, len(variables) / 10) * max(1, length / (14 * DAY))


def _table(content: bytes) -> pd.DataFrame:
    """Radiation and precipitation are of the hour before their stamp, and load is of the interval after it."""
    try:
        hourly = dict(parsed(content)["hourly"])
        index = pd.to_datetime(hourly.pop("time"), unit="s", utc=True).as_unit("ns")
        columns = {name: pd.Series(values, index, float) for name, values in hourly.items()}
    except (ValueError, KeyError, TypeError):  # a reply is streamed, so a 200 can end in an error's text
        raise TransientError("The reply of Open-Meteo was cut off, or is not its weather.") from None
    for name in [name for name in columns if _OF_THE_HOUR_BEFORE.search(name) and "instant" not in name]:
        columns[name] = columns[name].set_axis(index - HOUR)
    return pd.DataFrame(columns)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Where they overlap, the first value that is present counts: the archive's before the forecast's."""
    return pd.concat(tables).groupby(level=0).first() if tables else pd.DataFrame()
