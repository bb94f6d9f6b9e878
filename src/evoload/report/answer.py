"""What a forecast's table comes to: the period that it covers, its energy, and the top of its curve."""

from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from evoload.core.durations import DAY, HOUR, MINUTE
from evoload.core.wording import counted
from evoload.evaluation.quantiles import BANDS, WIDEST
from evoload.meter.grid import interval_hours, make_grid


@dataclass(frozen=True)
class Answer:
    """In kW and kWh, on the site's clock. Where there is a `Forecast`, pages take the peak from that instead."""

    origin: pd.Timestamp
    end: pd.Timestamp
    step: timedelta
    steps: int
    energy: float
    peak: float
    peak_time: pd.Timestamp
    peak_range: tuple[float, float] | None
    """The 90% interval of the step at `peak_time`."""
    first_day: "Answer | None" = None
    """Of a forecast that reaches further than a day."""

    @classmethod
    def of(cls, forecast: pd.DataFrame, step: timedelta, timezone: str) -> "Answer":
        stamps = pd.DatetimeIndex(forecast["timestamp"])
        top, day_steps = forecast.iloc[forecast["forecast"].argmax()], DAY // step
        low, high = top[list(BANDS[WIDEST])]
        return cls(
            origin=stamps[0].tz_convert(timezone),
            end=make_grid(stamps[-1], 2, step, timezone)[1].tz_convert(timezone),
            step=step,
            steps=len(stamps),
            energy=float(forecast["forecast"] @ interval_hours(stamps, step, timezone)),
            peak=float(top["forecast"]),
            peak_time=top["timestamp"].tz_convert(timezone),
            peak_range=None if pd.isna(low) else (float(low), float(high)),
            first_day=cls.of(forecast.head(day_steps), step, timezone) if len(stamps) > day_steps else None,
        )

    @property
    def horizon(self) -> str:
        return "24 hours" if self.steps * self.step == DAY and not self.daily else in_words(self.steps * self.step)

    @property
    def daily(self) -> bool:
        return self.step == DAY

    @property
    def clocks_change(self) -> bool:
        return bool(self.origin.utcoffset() != self.end.utcoffset())


def in_words(duration: timedelta) -> str:
    """For example '15 minutes' or '1 day'. One of over three days is rounded, if it must be."""
    if duration > 3 * DAY and duration % DAY:
        return f"{duration / DAY:.1f} days"
    units = {"day": DAY, "hour": HOUR, "minute": MINUTE}
    name = next((name for name, unit in units.items() if not duration % unit), "second")
    return counted(duration // units.get(name, timedelta(seconds=1)), name)
