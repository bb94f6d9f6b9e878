"""How late a feed's readings usually come, when they are later than that, and at what gap the site is served."""

from contextlib import suppress
from datetime import datetime, timedelta
from statistics import median_low
from typing import TYPE_CHECKING

from pydantic import BaseModel

from evoload.core.config.settings import Settings
from evoload.core.durations import (
    AUTO,
    DAY,
    HOUR,
    LONGEST_GAP,
    format_gap,
    gap_text,
    is_inferred,
    parse_duration,
    parse_gap,
)
from evoload.core.errors import LedgerError
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.models.period import local, period_of, spoken

if TYPE_CHECKING:
    from evoload.site.protocols import SiteLedger

ARCHIVE_AGE = timedelta(days=90)
"""Readings older than this are an archive and not a feed that has stopped, so they are forecast from their end."""
ADD_READINGS = "Add newer ones with `evoload add` or POST /readings."
_KEY = "deliveries"
_KEPT = 21
"""So many deliveries are remembered: three weeks of daily files."""
_SLACK = 1.1
"""A pause may last this many times as long as usual before the readings are stale."""
_CATCHING_UP = 10
"""Readings that advance this many times faster than the clock are a backlog."""
_WORTH_STATING = 6 * HOUR
"""A shorter delay changes little in a forecast of a day or more."""
_LEAST_HISTORY, _HISTORY_IN_GAPS = 7 * DAY, 3
"""With under a week of readings and three gaps more, no model can be fitted and tested at a gap."""


class Deliveries(BaseModel, frozen=True):
    """The last times at which newer readings were found."""

    until: datetime | None = None
    """The end of the readings at the latest."""
    delays: tuple[float, ...] = ()
    """For each, the age in seconds of the readings that came."""
    waits: tuple[float, ...] = ()
    """For each, the age in seconds that the readings before them had reached."""

    def seeing(self, end: datetime, now: datetime) -> "Deliveries":
        """Add a delivery, if the readings end later than they did and are recent enough to forecast from."""
        if end == self.until or not timedelta(0) <= now - end <= LONGEST_GAP:
            return self
        delay, waits = (now - end).total_seconds(), self.waits
        if self.until is None:
            return Deliveries(until=end, delays=(delay,))
        if end < self.until:  # readings were taken back
            return Deliveries(until=end, delays=self.delays, waits=waits)
        waited = now - self.until
        if self.delays and _CATCHING_UP * (waited - timedelta(seconds=self.delays[-1])) < end - self.until:
            return Deliveries(until=end, delays=(*self.delays[:-1], delay), waits=waits)  # a backlog is one delivery
        if waited <= LONGEST_GAP + DAY:
            waits = (*waits, waited.total_seconds())
        return Deliveries(until=end, delays=(*self.delays, delay)[-_KEPT:], waits=waits[-_KEPT:])

    @property
    def usual_delay(self) -> timedelta | None:
        """The median age of readings when they come. None until there have been two deliveries."""
        return timedelta(seconds=median_low(self.delays)) if len(self.delays) > 1 else None

    @property
    def usual_wait(self) -> timedelta:
        """How old the readings get between deliveries. The second oldest counts, so that one outage is not usual."""
        return timedelta(seconds=sorted(self.waits)[-2]) if len(self.waits) > 1 else timedelta(0)


def deliveries_in(ledger: "SiteLedger") -> Deliveries:
    """The deliveries on record; none if the ledger cannot be read."""
    with suppress(LedgerError):
        return Deliveries.model_validate(ledger.recall(_KEY) or {})
    return Deliveries()


def note_delivery(ledger: "SiteLedger", meter: Meter, now: datetime) -> None:
    """Remember when these readings came, if they are newer than the last. A ledger that fails is no error."""
    before = deliveries_in(ledger)
    if (after := before.seeing(meter.end.to_pydatetime(), now)) != before:
        with suppress(LedgerError):
            ledger.remember({_KEY: after.model_dump(mode="json")})


def staleness(meter: Meter, settings: Settings, now: datetime, seen: Deliveries) -> str | None:
    """A sentence, if the readings are older than `live.stale_after`, and than is usual for this feed."""
    age = now - meter.end
    allowed = parse_duration(settings.live.stale_after)
    stated = timedelta(0) if is_inferred(settings.forecast.gap) else parse_gap(settings.forecast.gap)
    usual = max(seen.usual_delay or timedelta(0), stated)
    if age <= min(max(allowed, usual + min(allowed, DAY), _SLACK * seen.usual_wait), ARCHIVE_AGE) + meter.step:
        return None
    ago = f"{age // DAY:,} days" if age >= 2 * DAY else spoken(age)
    habit = f" They usually come {spoken(usual)} late." if usual >= _WORTH_STATING else ""
    return f"The readings are stale: they end at {local(meter.end, meter)}, {ago} ago.{habit}"


def serving_gap(meter: Meter, settings: Settings, seen: Deliveries, fitted_for: timedelta | None = None) -> timedelta:
    """The gap that the user has stated, or else the one at which the site is served. No clock is read.

    Args:
        meter: The readings.
        settings: `live.day` and `live.start` say which intervals are served.
        seen: How late the readings have come. An archive has no deliveries, so it is no late feed.
        fitted_for: The gap of the model that serves; by default the last that was inferred. It stands unless two
            thirds of the deliveries clearly call for another, as each change costs a fit.
    """
    recorded = parse_gap(settings.forecast.gap)
    if not is_inferred(settings.forecast.gap):
        return recorded
    if fitted_for is None and recorded:
        fitted_for = recorded
    gaps, tolerance = _gaps_served(meter, settings, seen, fitted_for)
    if not gaps:
        return fitted_for or timedelta(0)
    third = len(gaps) // 3
    if fitted_for is not None and gaps[third] - tolerance < fitted_for < gaps[-1 - third] + tolerance:
        return fitted_for
    gap = meter.step * round(min(median_low(gaps), LONGEST_GAP) / meter.step)
    if meter.load.count() * meter.step < _LEAST_HISTORY + _HISTORY_IN_GAPS * gap:
        return fitted_for or timedelta(0)
    return gap


def _gaps_served(
    meter: Meter, settings: Settings, seen: Deliveries, fitted_for: timedelta | None
) -> tuple[list[timedelta], timedelta]:
    """The gap of the forecast that follows each delivery, in rising order; and how far off a model's gap may be."""
    live, before = settings.live, fitted_for or timedelta(0)
    delays = sorted(timedelta(seconds=each) for each in seen.delays)
    if live.day in ("today", "tomorrow"):
        ahead = DAY if live.day == "tomorrow" else timedelta(0)
        if not delays and fitted_for is None:
            return [ahead], DAY
        if delays and len(seen.waits) > 1:  # a weekly file serves seven days, and the middle one stands for them
            pause = timedelta(seconds=median_low(seen.waits)) - median_low(delays)
            ahead += max(round(pause / DAY) - 1, 0) // 2 * DAY
        return [delay // DAY * DAY + ahead for delay in delays], DAY
    unit = max(meter.step, min(_WORTH_STATING, parse_duration(settings.forecast.horizon) / 2))
    if live.day or live.start:
        first = period_of(meter, task_for(meter, settings.forecast), live.start, live.day).first
        gap = max(first - len(meter), 0) * meter.step
        return [gap] if gap <= LONGEST_GAP else [], max(DAY if live.day else unit, before / 2)
    gaps = [unit * round(delay / unit) if delay >= unit else timedelta(0) for delay in delays]
    if len(gaps) == 1 and settings.sources.readings is None:  # one file may have been downloaded at any time
        gaps = [min(gaps[0], before)]
    return gaps, max(unit, before / 4)


def with_serving_gap(
    settings: Settings, meter: Meter, seen: Deliveries, fitted_for: timedelta | None = None
) -> Settings:
    """The settings with `serving_gap` recorded in them, unless the user has stated a gap."""
    if not is_inferred(settings.forecast.gap):
        return settings
    return with_gap(settings, f"{AUTO} {format_gap(serving_gap(meter, settings, seen, fitted_for))}")


def with_gap(settings: Settings, gap: str | timedelta) -> Settings:
    return settings.model_copy(update={"forecast": settings.forecast.model_copy(update={"gap": gap_text(gap)})})


def gap_note(settings: Settings) -> str | None:
    """A sentence, if a gap has been inferred."""
    if not is_inferred(settings.forecast.gap) or not (gap := parse_gap(settings.forecast.gap)):
        return None
    return f"Gap: {format_gap(gap)} from the end of the readings to the start. The model is fitted and tested for it."


def gap_advice(meter: Meter, settings: Settings, now: datetime, seen: Deliveries | None = None) -> str | None:
    """A sentence, if the user has stated a gap, and the site is served at another."""
    if is_inferred(settings.forecast.gap):
        return None
    stated = parse_gap(settings.forecast.gap)
    gap = serving_gap(meter, with_gap(settings, AUTO), seen or Deliveries().seeing(meter.end, now), stated)
    if gap == stated:
        return None
    return (
        f"Forecasts usually start {format_gap(gap)} after the readings, and are tested at {format_gap(stated)}: set "
        f"`forecast.gap: {format_gap(gap)}` in params.yaml, or `auto`."
    )
