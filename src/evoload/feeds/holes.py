"""When to ask a source again for readings that are missing, and older than the overlap."""

from collections.abc import Collection, Mapping
from datetime import date, datetime

from pydantic import BaseModel

from evoload.core.durations import DAY, HOUR

REACH = 366 * DAY
"""Holes that lie further before the newest reading are left, since asking for one fetches all that follows it."""
_TRIES_WITHOUT_A_WAIT = 5
_MOST_TRIES = 16
"""The waits double from an hour, so the last try comes about 85 days after the first."""


class HoleRecord(BaseModel):
    """How often a day with missing readings has been asked for, and when last."""

    tries: int
    asked: datetime


def due_days(days: Collection[date], records: Mapping[date, HoleRecord], now: datetime) -> set[date]:
    """Those of the days that it is time to ask for."""
    return {day for day in days if day not in records or _is_due(records[day], now)}


def record_asking(days: Collection[date], records: Mapping[date, HoleRecord], now: datetime) -> dict[date, HoleRecord]:
    """The records of these days, once those that are due have been asked for."""
    kept = {day: records[day] for day in days if day in records}
    for day in due_days(days, records, now):
        kept[day] = HoleRecord(tries=records[day].tries + 1 if day in records else 1, asked=now)
    return kept


def _is_due(record: HoleRecord, now: datetime) -> bool:
    if record.tries < _TRIES_WITHOUT_A_WAIT:
        return True
    return record.tries < _MOST_TRIES and now - record.asked >= HOUR * 2 ** (record.tries - _TRIES_WITHOUT_A_WAIT)
