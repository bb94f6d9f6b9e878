"""A query of InfluxDB, asked so that each version answers it whole."""

import json
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

import pandas as pd

from evoload.core.durations import DAY, HOUR, parse_duration
from evoload.core.errors import SourceError
from evoload.feeds.source import THE_BEGINNING, Fetch, bound_variables, retried

Ask = Callable[[dict[str, str]], pd.DataFrame]
"""Sends these parameters of the URL, and returns the reply's table with its cells as text."""

_DIMENSION = r"""(?:time\s*\((?:[^()]|\(\))*\)|"[^"]*"|/[^/]*/|[\w*:]+)"""
_GROUPING = re.compile(
    rf"(?i)\b(?P<groups>group\s+by\s+{_DIMENSION}(?:\s*,\s*{_DIMENSION})*)(?:\s*fill\s*\(\s*(?P<fill>[^()\s]*)\s*\))?"
)
_GROUP_LENGTH = re.compile(r"(?i)\btime\s*\(\s*(\d+)([smhdw])\b")
_LOWER_BOUND = re.compile(r'(?i)("?time"?)\s*>=?\s*\$since\b')
_TOO_LONG = re.compile(r"(?i)file[ -]limit|parquet files|time range|max-select-(point|buckets)")
"""How the versions refuse a span. None has a code for it."""
_FIRST_SPAN = 2 * DAY
"""By default, version 3 reads about three days at once."""
_SILENCE_BEFORE_THE_FIRST, _SILENCE_AFTER_THE_LAST = 366 * DAY, 5 * 366 * DAY
"""A server that refuses long spans cannot say where its rows lie. The search back in time ends after such a silence."""


class _SpanTooLongError(SourceError):
    """The server would answer the same query for a shorter time."""


def query_table(asked: Fetch, ask: Ask) -> pd.DataFrame:
    """The rows since `asked.since`. Groups without readings are left out, unless the query fills them."""
    query, values = bound_variables(asked.settings.query or "", "$")
    query = re.sub(r"'?:since\b'?", "$since", query)
    table_since = partial(_table_since, asked, partial(_answer, ask, values))
    unfilled = _GROUPING.sub(_without_empty_groups, query)
    query = _GROUPING.sub(lambda found: found[0] if _is_filled(found) else _without_empty_groups(found), query)
    since = asked.since
    if since == THE_BEGINNING and query != unfilled:  # or every group since 1970 would be filled
        if (table := table_since(unfilled, since)).empty:
            return table
        since = _times(table, asked).min()
    return table_since(query, since)


def _is_filled(grouping: re.Match[str]) -> bool:
    return (grouping["fill"] or "null").lower() != "null"


def _without_empty_groups(grouping: re.Match[str]) -> str:
    return f"{grouping['groups']} fill(none)" if _GROUP_LENGTH.search(grouping[0]) else grouping[0]


@retried
def _answer(ask: Ask, values: dict[str, str], query: str, **times: datetime) -> pd.DataFrame:
    """In chunks, since version 1 marks any other long reply as partial, whether or not it is."""
    bound = values | {name: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for name, time in times.items()}
    try:
        return ask({"q": query, "params": json.dumps(bound), "chunked": "true"})
    except SourceError as error:
        if _TOO_LONG.search(str(error)):  # it may come as a 500, which would be tried again in vain
            raise _SpanTooLongError(str(error)) from None
        raise


def _table_since(asked: Fetch, answer: Callable[..., pd.DataFrame], query: str, since: datetime) -> pd.DataFrame:
    """At once if the server allows it, and else in short spans from the present backwards."""
    try:
        return answer(query, since=since)
    except _SpanTooLongError:
        if not _LOWER_BOUND.search(query):
            raise
    query = _LOWER_BOUND.sub(r"\1 >= $since AND \1 < $until", query)
    margin = _longest_group(query)
    tables = []
    cells = 0
    span = _FIRST_SPAN
    end = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + HOUR
    give_up_at = end - _SILENCE_AFTER_THE_LAST
    while end > max(since, give_up_at):
        start = max(since, end - span)
        try:  # it asks beyond both edges, and keeps only the groups that start between them, which are whole
            table = answer(query, since=start - HOUR, until=end + margin)
        except _SpanTooLongError:
            if (span := span / 2) < HOUR:
                raise
            continue
        if len(table):
            tables.append(table[_times(table, asked).between(start, end, inclusive="left").to_numpy()])
            cells += tables[-1].size
            asked.check_size(8 * cells)  # bytes: few cells are shorter
            give_up_at = start - _SILENCE_BEFORE_THE_FIRST
        end = start
    return pd.concat(tables[::-1]) if tables else pd.DataFrame()


def _longest_group(query: str) -> timedelta:
    """With an hour more, for a day on which the clocks go back."""
    if length := _GROUP_LENGTH.search(query):
        return parse_duration(length[1] + length[2].lower().replace("m", "min")) + HOUR
    return DAY + HOUR if _GROUPING.search(query) else HOUR


def _times(table: pd.DataFrame, asked: Fetch) -> pd.Series:
    times = table["time"] if "time" in table else table.iloc[:, 0]
    if not times.iloc[0].isdigit():
        return pd.to_datetime(times, utc=True, format="ISO8601")
    in_url = re.search(r"[?&]epoch=(\w+)", asked.settings.url or "")
    unit = asked.settings.params.get("epoch", in_url[1] if in_url else "ns")
    return pd.to_datetime(times.astype("int64"), utc=True, unit={"u": "us", "µ": "us"}.get(unit, unit))
