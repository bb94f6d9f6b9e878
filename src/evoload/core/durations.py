"""Durations as users write them: `15min`, `1h`, `24h`, `7d`."""

import re
from datetime import timedelta

from evoload.core.errors import SettingsError

MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
WEEK = timedelta(days=7)
FORECAST_REACH = timedelta(days=16)
"""No weather forecast reaches further."""
LONGEST_HORIZON = 366 * DAY
LONGEST_GAP = WEEK + DAY
"""From the end of the readings to the start of a forecast: readings a week old, and a start a day ahead."""

AUTO = "auto"
"""A gap that evoload infers. What it has found follows the word, as in `auto 72h`."""

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}


def parse_duration(value: str | timedelta) -> timedelta:
    """Read a positive duration."""
    if isinstance(value, timedelta):
        duration = value
    elif match := re.fullmatch(r"(\d{1,7}(?:\.\d+)?)\s*(s|min|h|d|w)", str(value).strip().lower()):
        duration = timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    else:
        raise SettingsError(f"{value!r} is not a duration. Write it like 15min, 1h, 24h or 7d.")
    if duration < timedelta(seconds=1):
        raise SettingsError(f"A duration must be longer than zero, not {value!r}.")
    return duration


def parse_gap(value: str | timedelta | int) -> timedelta:
    """Read a gap: a duration that may be zero, and is at most `LONGEST_GAP`. `auto` is zero until one is inferred."""
    if is_inferred(value):
        value = str(value).strip()[len(AUTO) :].strip() or 0
    if value == timedelta(0) or re.fullmatch(r"0+(\.0+)?\s*(s|min|h|d|w)?", str(value).strip().lower()):
        return timedelta(0)
    if (gap := parse_duration(value if isinstance(value, timedelta) else str(value))) > LONGEST_GAP:
        raise SettingsError(
            f"A gap of {format_duration(gap)} is over the limit of {LONGEST_GAP.days} days: readings up to 7 days "
            "old, for a start up to a day ahead. Use a shorter gap, or get the readings sooner."
        )
    return gap


def is_inferred(gap: object) -> bool:
    """Whether a gap is left to evoload, and not stated by the user."""
    return str(gap).lower().split()[:1] == [AUTO]


def gap_text(value: str | timedelta | int | None) -> str:
    """A gap as settings hold it: `48h`, `auto`, or `auto 48h`. An empty value is `auto`."""
    if value is None:
        return AUTO
    gap = parse_gap(value)
    if not is_inferred(value):
        return format_gap(gap)
    return f"{AUTO} {format_gap(gap)}" if gap else AUTO


def format_duration(duration: timedelta) -> str:
    """Write a duration in the largest unit that divides it."""
    seconds = round(duration.total_seconds())
    unit = next(unit for unit in ("d", "h", "min", "s") if seconds % _SECONDS[unit] == 0)
    return f"{seconds // _SECONDS[unit]}{unit}"


def format_horizon(horizon: timedelta) -> str:
    """As `format_duration`, but a day ahead is `24h`."""
    return "24h" if horizon == DAY else format_duration(horizon)


def format_gap(gap: timedelta) -> str:
    """As `format_duration`, but in hours up to three days."""
    return f"{gap // HOUR}h" if gap <= 3 * DAY and not gap % HOUR else format_duration(gap)
