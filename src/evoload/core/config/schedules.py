"""When a job on a schedule is due, and when it is overdue."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from croniter import CroniterError, croniter

from evoload.core.durations import parse_duration
from evoload.core.errors import SettingsError

_LEAST_GRACE = timedelta(minutes=1)
_PERIODS_OF_GRACE = 3


def check_schedule(schedule: str) -> None:
    """Refuse a cron line that never comes due."""
    try:
        next_due(schedule, datetime.now(ZoneInfo("UTC")), "UTC")
    except CroniterError:
        raise SettingsError(f"{schedule!r} is no cron line. Write one such as '0 6 * * *'.") from None


def next_due(schedule: str, after: datetime, timezone: str) -> datetime:
    """The first time after `after` on a cron line, or one duration after it."""
    if " " not in schedule:
        return after + parse_duration(schedule)
    due: datetime = croniter(schedule, after.astimezone(ZoneInfo(timezone))).get_next(datetime)
    return due


def overdue_since(schedule: str, last: datetime, now: datetime, timezone: str, grace: timedelta) -> datetime | None:
    """When the run after the one at `last` was due, if that is over `grace` ago.

    A quick schedule gets less grace: three of its periods, and at least a minute.
    """
    due = next_due(schedule, last, timezone)
    period = next_due(schedule, due, timezone) - due
    return due if now - due > min(grace, max(_PERIODS_OF_GRACE * period, _LEAST_GRACE)) else None
