"""What a forecast comes to: the period that it covers, its energy, and its peak."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import BaseModel

from evoload.core.durations import DAY, HOUR, MINUTE
from evoload.core.wording import counted
from evoload.meter.grid import interval_hours, make_grid
from evoload.models.forecast import Forecast
from evoload.models.peaks import peak_of


@dataclass(frozen=True)
class Answer:
    """The period that a forecast covers, on the site's clock, and its energy in kWh."""

    origin: pd.Timestamp
    end: pd.Timestamp
    step: timedelta
    steps: int
    energy: float

    @classmethod
    def of(cls, forecast: pd.DataFrame, step: timedelta, timezone: str) -> "Answer":
        stamps = pd.DatetimeIndex(forecast["timestamp"])
        end = make_grid(stamps[-1], 2, step, timezone)[1].tz_convert(timezone)
        energy = float(forecast["forecast"].to_numpy() @ interval_hours(stamps, step, timezone))
        return cls(stamps[0].tz_convert(timezone), end, step, len(stamps), energy)

    @property
    def horizon(self) -> str:
        return "24 hours" if self.steps * self.step == DAY and not self.daily else in_words(self.steps * self.step)

    @property
    def hours(self) -> float:
        return float((self.end - self.origin) / HOUR)

    @property
    def daily(self) -> bool:
        return self.step == DAY

    @property
    def clocks_change(self) -> bool:
        return bool(self.origin.utcoffset() != self.end.utcoffset())


class PeakOutlook(BaseModel, frozen=True):
    """The row of `Forecast.peak` for a whole forecast, as a page shows it and a fleet stores it."""

    q10: float
    q50: float
    q90: float
    time: datetime
    probability: float | None
    energy: float
    energy_q10: float
    energy_q90: float

    @classmethod
    def of(cls, made: Forecast, limit: float | None) -> "PeakOutlook":
        row = peak_of(made, 0, len(made.mean), limit)
        time = row["time"].tz_convert(made.timezone).to_pydatetime()
        return cls.model_validate(row | {"time": time, "probability": None if limit is None else row["probability"]})

    def with_energy(self, energy: float, timezone: str) -> "PeakOutlook":
        """After a meter's forecast has been reconciled, which leaves its bands as they were."""
        band = {"energy_q10": min(self.energy_q10, energy), "energy_q90": max(self.energy_q90, energy)}
        return self.model_copy(update=band | {"energy": energy, "time": self.time.astimezone(ZoneInfo(timezone))})


def in_words(duration: timedelta) -> str:
    """For example '15 minutes' or '1 day'. One of over three days is rounded, if it must be."""
    if duration > 3 * DAY and duration % DAY:
        return f"{duration / DAY:.1f} days"
    units = {"day": DAY, "hour": HOUR, "minute": MINUTE}
    name = next((name for name, unit in units.items() if not duration % unit), "second")
    return counted(duration // units.get(name, timedelta(seconds=1)), name)
