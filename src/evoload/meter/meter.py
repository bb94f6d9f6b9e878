"""The one type that holds a site's readings."""

import hashlib
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from evoload.meter.grid import Moment, interval_hours, make_grid, to_utc
from evoload.meter.inputs import Heading
from evoload.meter.screen.screening import Readings, Screening, screen
from evoload.meter.screen.suspicion import Reason
from evoload.meter.weather_forecast import WeatherForecast


class Caution(str):
    """A note of a guess, or of readings that are left out. The other notes only say how a file was read."""


@dataclass(frozen=True)
class Withdrawal:
    """A span whose readings the user took back, and when."""

    start: datetime
    end: datetime
    at: datetime


@dataclass(frozen=True, eq=False, repr=False)
class Meter:
    """Mean kW over each interval of a regular grid, stamped at the interval's start, in UTC.

    Attributes:
        load: kW as the file gave it; NaN where a reading is missing.
        step: The length of an interval.
        timezone: The site's zone, for calendar features, day boundaries and display.
        name: Its name in reports.
        notes: What the reader decided.
        known_ahead: Weather and schedules, on the same grid. They may run on past the last reading.
        sensors: Inputs known only afterwards, on the same grid.
        keep_faults: Take every reading as real, so that none is `suspect`.
        weather_forecasts: Deliveries of weather with their times of arrival. Backtests, contests and intervals then use
            what had arrived when each forecast started, in place of `known_ahead`.
        confirmed: The start and end of each span whose readings are real, whatever the screen says.
        withdrawals: What has been taken back from a project. Those readings are missing, unless newer ones have come.
        headings: The files' own headings for the inputs that the reader has renamed.
    """

    load: pd.Series
    step: timedelta
    timezone: str = "UTC"
    name: str = "meter"
    notes: tuple[str, ...] = ()
    known_ahead: pd.DataFrame = field(default_factory=pd.DataFrame)
    sensors: pd.DataFrame = field(default_factory=pd.DataFrame)
    keep_faults: bool = False
    weather_forecasts: tuple[WeatherForecast, ...] = ()
    confirmed: tuple[tuple[datetime, datetime], ...] = ()
    withdrawals: tuple[Withdrawal, ...] = ()
    headings: tuple[Heading, ...] = ()

    def __len__(self) -> int:
        return len(self.load)

    def __repr__(self) -> str:
        span = f"{self.start.isoformat()} to {self.end.isoformat()}" if len(self) else "no readings"
        return f"Meter({self.name!r}, {len(self)} intervals, {span}, {self.timezone})"

    @property
    def start(self) -> pd.Timestamp:
        """The start of the first interval."""
        return self.load.index[0]

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last interval, which is the origin of the next forecast."""
        return make_grid(self.load.index[-1], 2, self.step, self.timezone)[1]

    @property
    def energy_kwh(self) -> float:
        """The energy of the readings that are present."""
        return float(np.nansum(self.load.to_numpy() * interval_hours(self.load.index, self.step, self.timezone)))

    @property
    def cautions(self) -> list[str]:
        """Those notes of the reader's that may call for action. A meter that was stored has none."""
        return [note for note in self.notes if isinstance(note, Caution)]

    @property
    def suspect(self) -> pd.DataFrame:
        """The stretches that are set aside as false, and count as missing: `start`, `end` and `reason`."""
        present = np.flatnonzero(self.load.notna())
        reasons, edges = self.screening.reasons[present], self.grid(1)
        changes = np.flatnonzero(np.diff(reasons, prepend=0, append=0))
        firsts, lasts = changes[:-1], changes[1:] - 1
        firsts, lasts = firsts[reasons[firsts] > 0], lasts[reasons[firsts] > 0]
        texts = pd.array([Reason(each).text for each in reasons[firsts]], dtype="str")
        return pd.DataFrame({"start": edges[present[firsts]], "end": edges[present[lasts] + 1], "reason": texts})

    @property
    def flags(self) -> np.ndarray:
        """What, if anything, is wrong with each reading: an index into `screen.suspicion.KINDS`."""
        return self.screening.flags

    @cached_property
    def screening(self) -> Screening:
        """The screen's verdicts, now and at each earlier moment."""
        is_real = np.full(len(self), self.keep_faults)
        for start, end in self.confirmed:
            is_real[self.position(start) : self.position(end)] = True
        return screen(Readings(self.load, self.step, self.timezone, is_real))

    def grid(self, ahead: int = 0) -> pd.DatetimeIndex:
        """The start of each interval in UTC, with `ahead` more after the last."""
        return make_grid(self.start, len(self) + ahead, self.step, self.timezone)

    def position(self, moment: Moment) -> int:
        """How many intervals start before a time. Without an offset, it is on the site's clock."""
        return int(self.load.index.searchsorted(to_utc(moment, self.timezone)))

    def until(self, moment: Moment) -> "Meter":
        """Cut the meter to what was known at a time.

        Args:
            moment: A time. Without an offset, it is on the site's clock.

        Returns:
            The intervals that start before it, with all the inputs known ahead.

        Raises:
            SettingsError: If `moment` is not a time.
        """
        return self.head(self.position(moment))

    def head(self, intervals: int) -> "Meter":
        """The first intervals, with all the inputs known ahead."""
        if intervals >= len(self):  # so that it need not be screened again
            return self
        return replace(self, load=self.load.iloc[:intervals], sensors=self.sensors.iloc[:intervals])

    def between(self, start: int, end: int | None = None) -> "Meter":
        """The intervals from position `start` up to `end`, with the inputs known ahead from `start` on."""
        inputs = {"known_ahead": self.known_ahead.iloc[start:], "sensors": self.sensors.iloc[start:end]}
        return replace(self, load=self.load.iloc[start:end], **inputs)

    def load_only(self) -> "Meter":
        """Drop the weather, schedules and sensors.

        Returns:
            A meter with the same load.
        """
        return replace(self, known_ahead=pd.DataFrame(), sensors=pd.DataFrame(), weather_forecasts=())

    def fingerprint(self) -> str:
        """Hash the readings, the inputs beside them, and their grid.

        Returns:
            A SHA-256 digest, in hexadecimal.
        """
        digest = hashlib.sha256(f"{self.start.isoformat()} {self.step.total_seconds()} {self.timezone}".encode())
        for values in (self.load, self.known_ahead.iloc[: len(self)], self.sensors):
            digest.update(np.nan_to_num(values.to_numpy(dtype="<f8"), nan=-np.inf).tobytes())
        return digest.hexdigest()
