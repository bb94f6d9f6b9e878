"""How late a feed's readings usually come, when they are later than that, and what gap would suit them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import median_low
from typing import Any, Protocol

from evoload.config.settings import Settings
from evoload.durations import DAY, HOUR, LONGEST_GAP, format_gap, parse_duration, parse_gap
from evoload.errors import LedgerError
from evoload.forecasting.period import local, spoken
from evoload.meter.meter import Meter

ARCHIVE_AGE = timedelta(days=90)
"""Readings older than this are an archive and not a feed that has stopped, so they are forecast from their end."""
_KEY, _KEPT = "deliveries", 21
_SLACK = 1.1
_WORTH_STATING = 6 * HOUR


class Memory(Protocol):
    """The part of a ledger that keeps state between runs."""

    def remember(self, values: Mapping[str, Mapping[str, Any]]) -> None: ...

    def recall(self, key: str) -> dict[str, Any] | None: ...


@dataclass(frozen=True)
class Deliveries:
    """The last times at which newer readings were found."""

    until: datetime | None = None
    """The end of the readings at the latest."""
    delays: tuple[float, ...] = ()
    """For each, the age in seconds of the readings that came."""
    waits: tuple[float, ...] = ()
    """For each, the age in seconds that the readings before them had reached."""

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> "Deliveries":
        if not stored:
            return cls()
        return cls(datetime.fromisoformat(stored["until"]), tuple(stored["delays"]), tuple(stored["waits"]))

    def stored(self) -> dict[str, Any]:
        return {"until": self.until and self.until.isoformat(), "delays": self.delays, "waits": self.waits}

    def seeing(self, end: datetime, now: datetime) -> "Deliveries":
        """With one more, if the readings end later than they did. Those too late to forecast from set no habit."""
        if (self.until is not None and end == self.until) or not timedelta(0) <= now - end <= LONGEST_GAP:
            return self
        if self.until is not None and end < self.until:  # readings were taken back
            return Deliveries(end, self.delays, self.waits)
        waited = [now - self.until] if self.until is not None and now - self.until <= LONGEST_GAP + DAY else []
        waits = (*self.waits, *(each.total_seconds() for each in waited))
        return Deliveries(end, (*self.delays, (now - end).total_seconds())[-_KEPT:], waits[-_KEPT:])

    @property
    def usual_delay(self) -> timedelta | None:
        """It takes two deliveries to tell."""
        return timedelta(seconds=median_low(self.delays)) if len(self.delays) > 1 else None

    @property
    def usual_wait(self) -> timedelta:
        """The second longest: a pause every weekend is usual, and one outage is not."""
        return timedelta(seconds=sorted(self.waits)[-2]) if len(self.waits) > 1 else timedelta(0)


def deliveries_in(ledger: Memory) -> Deliveries:
    """A ledger that cannot be read knows of none."""
    with suppress(LedgerError):
        return Deliveries.of(ledger.recall(_KEY))
    return Deliveries()


def note_delivery(ledger: Memory, meter: Meter, now: datetime) -> None:
    """Remember when these readings came, if they are newer than the last. A ledger that fails is left at that."""
    before = deliveries_in(ledger)
    if (after := before.seeing(meter.end.to_pydatetime(), now)) != before:
        with suppress(LedgerError):
            ledger.remember({_KEY: after.stored()})


def staleness(
    meter: Meter, settings: Settings, now: datetime, patience: timedelta, seen: Deliveries | None = None
) -> str | None:
    """A sentence, if the readings are older than `live.stale_after` and than is usual. `patience` caps the limit."""
    seen, age, allowed = seen or Deliveries(), now - meter.end, parse_duration(settings.live.stale_after)
    usual = max(seen.usual_delay or timedelta(0), parse_gap(settings.forecast.gap))
    if age <= min(max(allowed, usual + min(allowed, DAY), _SLACK * seen.usual_wait), patience) + meter.step:
        return None
    ago = f"{age // DAY:,} days" if age >= 2 * DAY else spoken(age)
    habit = f" They usually come {spoken(usual)} late." if usual >= _WORTH_STATING else ""
    return f"The readings are stale: they end at {local(meter.end, meter)}, {ago} ago.{habit}"


def gap_advice(meter: Meter, settings: Settings, now: datetime, seen: Deliveries | None = None) -> str | None:
    """A sentence, if another `forecast.gap` would suit the feed's usual delay, or failing that its present one."""
    usual = seen.usual_delay if seen else None
    delay, stated = now - meter.end if usual is None else usual, parse_gap(settings.forecast.gap)
    if not _WORTH_STATING <= delay < LONGEST_GAP or (usual is None and (stated or delay < DAY)):
        return None
    unit = DAY if settings.live.day == "tomorrow" or meter.step > _WORTH_STATING else _WORTH_STATING
    units = math.floor(delay / unit) + 1 if settings.live.day == "tomorrow" else round(delay / unit)
    gap = meter.step * round(units * unit / meter.step)
    if abs(gap - stated) < max(_WORTH_STATING, gap / 2):
        return None
    remedy = f"set `forecast.gap: {format_gap(gap)}` in params.yaml, so that the model is tuned and tested at that gap."
    if usual is None:
        return f"The readings end {spoken(delay)} ago. If they usually come that late, {remedy}"
    return f"The readings usually come about {format_gap(unit * round(delay / unit))} late: {remedy}"
