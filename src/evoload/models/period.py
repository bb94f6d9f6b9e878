"""Which intervals a forecast covers: the horizon from some start, or a day on the site's clock."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.config.base import day_text, time_text
from evoload.core.durations import DAY, HOUR, LONGEST_GAP, format_duration
from evoload.core.errors import GapError, SettingsError
from evoload.features.history import History
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows
from evoload.meter.grid import Moment, to_utc
from evoload.meter.meter import Meter

Day = str | date
"""`today`, `tomorrow` or a date, on the site's clock."""


@dataclass(frozen=True)
class ForecastPeriod:
    """The intervals to forecast, as positions on a meter's grid. They may lie past its end."""

    first: int
    steps: int


def window_for(meter: Meter, history: History, start: Moment | None, day: Day | None) -> Windows:
    """The one origin and the leads of the forecast that is asked for."""
    period = period_of(meter, history.task, start, day)
    check_reach(meter, history.task, period)
    origin = min(period.first, len(meter))
    return Windows(history, np.array([origin]), period.first - origin + np.arange(period.steps)[None])


def stamps_of(meter: Meter, one: Windows) -> pd.DatetimeIndex:
    """The starts of the intervals that are forecast from one origin."""
    targets = one.targets[0]
    return meter.grid(max(0, int(targets[-1]) + 1 - len(meter)))[targets]


def period_of(meter: Meter, task: ForecastTask, start: Moment | None = None, day: Day | None = None) -> ForecastPeriod:
    """The day, or the horizon from `start`; with neither, the horizon that follows the task's gap."""
    if start is not None and day is not None:
        raise SettingsError("A forecast covers a day, or the horizon from a start. Give only one of the two.")
    if day is not None:
        chosen = date_of(day, meter.timezone)
        first, end = (_position(meter, to_utc(each.isoformat(), meter.timezone)) for each in (chosen, chosen + DAY))
        return ForecastPeriod(first, end - first)
    if start is None:
        return ForecastPeriod(len(meter) + task.gap_steps, task.horizon_steps)
    moment = to_utc(time_text(start), meter.timezone)
    first = _position(meter, moment)
    if (stamp := time_at(meter, first)) != moment:
        raise SettingsError(
            f"The start {local(moment, meter)} lies inside one of the meter's {format_duration(meter.step)} "
            f"intervals. Use {local(stamp, meter)}, for example."
        )
    return ForecastPeriod(first, task.horizon_steps)


def check_reach(meter: Meter, task: ForecastTask, period: ForecastPeriod) -> None:
    """Refuse a period that starts too long after the readings, or too soon after their start."""
    start = local(time_at(meter, period.first), meter)
    if (gap := (period.first - len(meter)) * meter.step) > LONGEST_GAP:
        latest = local(time_at(meter, len(meter) + LONGEST_GAP // meter.step), meter)
        raise GapError(
            f"The readings end at {local(meter.end, meter)}, {spoken(gap)} before {start}. The limit is "
            f"{LONGEST_GAP.days} days: readings up to 7 days old, for a start up to a day ahead. Add newer readings, "
            f"or start by {latest}."
        )
    if meter.load.iloc[: max(period.first, 0)].count() < task.day_steps:
        raise GapError(
            f"A forecast from {start} needs a day of readings before it, and they begin at "
            f"{local(meter.start, meter)}. Choose a later start."
        )


def date_of(day: Day, timezone: str, now: datetime | None = None) -> date:
    """The date that `today` or `tomorrow` means on the site's clock, or the date given."""
    text = day_text(day)
    today: date = pd.Timestamp(now or datetime.now(UTC)).tz_convert(timezone).date()
    return {"today": today, "tomorrow": today + DAY}.get(text) or date.fromisoformat(text)


def interval_at(meter: Meter, moment: datetime) -> int:
    """The position of the interval that holds a moment."""
    return _position(meter, pd.Timestamp(moment) + pd.Timedelta(1, "ns")) - 1


def time_at(meter: Meter, position: int) -> pd.Timestamp:
    """The start of an interval, however far from the readings it lies."""
    if meter.step != DAY:
        return meter.start + position * meter.step
    return to_utc(meter.start.tz_convert(meter.timezone).tz_localize(None) + position * DAY, meter.timezone)


def padded(meter: Meter, intervals: int) -> Meter:
    """The meter with empty intervals after its last, until it has that many."""
    missed = intervals - len(meter)
    return replace(meter, load=meter.load.reindex(meter.grid(missed))) if missed > 0 else meter


def local(moment: datetime, meter: Meter | ForecastTask) -> str:
    return str(pd.Timestamp(moment).tz_convert(meter.timezone).isoformat())


def readings_span(meter: Meter) -> str:
    """The start of a sentence, for a message about a time that lies outside the readings."""
    return f"The readings run from {local(meter.start, meter)} to {local(meter.end, meter)}"


def spoken(time: timedelta) -> str:
    """A gap or an age, for a sentence."""
    text = f"{time / DAY:,.1f} days" if time >= 2 * DAY else f"{time / HOUR:.1f} hours"
    return "1 hour" if text == "1.0 hours" else text.replace(".0 ", " ")


def _position(meter: Meter, moment: pd.Timestamp) -> int:
    """The first interval that starts at or after a moment."""
    guess = int(-((meter.start - moment) // meter.step))
    return next(at for at in (guess - 1, guess, guess + 1) if time_at(meter, at) >= moment)
