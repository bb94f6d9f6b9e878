"""Readings that stay outside the forecast's band, as when plant is left on over a weekend."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, parse_duration
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import Reason
from evoload.models.model import Model
from evoload.models.period import local, spoken
from evoload.site.stores.ledger import ISSUED

_LEAST_WEIGHT = 27 * HOUR
"""A spell counts if its length, times its distance from the forecast in half-widths of the band, reaches this."""
_FEWEST_READINGS = 2
_LEAST_SHARE = 1 / 3
"""An event goes on while the readings stay off by this share of what they began with, apart from lulls of a day."""
_ECHO = 2 * DAY
_LONGEST_LOOK = 14 * DAY
"""A spell that ended earlier is no news, even if its readings have only now come."""


@dataclass(frozen=True)
class Spell:
    """A run of readings on one side of the 90% band."""

    start: pd.Timestamp
    end: pd.Timestamp
    mean_kw: float
    """Reading minus forecast."""


def find_spells(meter: Meter, forecasts: pd.DataFrame, least: timedelta) -> list[Spell]:
    """Each interval is held to the forecast that was made furthest ahead, since later ones learn to expect a fault.

    Finer steps are taken as hourly means, so that plant that cycles does not break a spell.
    """
    later = forecasts["source"].ne(ISSUED) if "source" in forecasts else False
    first = forecasts.assign(later=later).sort_values(["later", "origin"], kind="stable").drop_duplicates("timestamp")
    table = first.set_index("timestamp")[["forecast", "q05", "q95"]].assign(load=_drawn(meter)).dropna().sort_index()
    step = max(meter.step, HOUR)
    if meter.step < HOUR and len(table):
        table = table.resample("h").mean().dropna()
    side = (table["load"] > table["q95"]).astype(int) - (table["load"] < table["q05"])
    runs = ((side != side.shift()) | (table.index.to_series().diff() > 1.5 * step)).cumsum()
    spells = []
    for _, rows in table[side != 0].groupby(runs[side != 0]):
        error = float((rows["load"] - rows["forecast"]).mean())
        edge = float((rows["q95" if error > 0 else "q05"] - rows["forecast"]).abs().mean())
        is_long = len(rows) >= max(np.ceil(least / step), _FEWEST_READINGS)
        if is_long and abs(error) * len(rows) >= edge * (_LEAST_WEIGHT / step):
            spells.append(Spell(rows.index[0], rows.index[-1] + step, error))
    return spells


def _drawn(meter: Meter) -> pd.Series:
    """The load that the site may have drawn. A spike or a dip that lasts for hours is just what is looked for here."""
    return meter.load.where(np.isin(meter.screening.reasons, (0, Reason.SPIKE, Reason.DIP)))


def whole_event(model: Model, meter: Meter, spell: Spell) -> Spell:
    """Follow a spell to its end, against the forecast from before it. Later forecasts have learned to expect it."""
    meter, history = model.prepare(meter)
    first, day = meter.position(spell.start), DAY // meter.step
    if meter.load.iloc[:first].count() < day:
        return spell
    week = Windows(history, np.array([first]), np.arange(min(7 * day, len(meter) - first))[None])
    expected = np.resize(model.serve(meter, week).forecast[0], len(meter) - first)
    errors = _drawn(meter).to_numpy()[first:] - expected
    evidence = np.nancumsum(errors / spell.mean_kw - _LEAST_SHARE)
    is_over = np.maximum.accumulate(evidence) - evidence > _LEAST_SHARE * day
    length = int(evidence[: np.append(is_over, True).argmax()].argmax()) + 1
    end = meter.grid(1)[first + length]
    return Spell(spell.start, end, float(np.nanmean(errors[:length]))) if end > spell.end else spell


def outside_band(
    model: Model, meter: Meter, forecasts: pd.DataFrame, after: str | None, seen_until: str | None
) -> str | None:
    """A sentence, if a spell ends in the last day of readings, or in any that have come since `seen_until`."""
    if after is None or "q95" not in forecasts:
        return None
    seen = datetime.fromisoformat(seen_until) if seen_until else meter.start
    since = max(min(seen, meter.end - DAY), meter.end - _LONGEST_LOOK)
    events: list[Spell] = []
    for each in find_spells(meter, forecasts, parse_duration(after)):
        # For a day or two after an event, the forecasts still expect it. That is no event of its own.
        is_echo = bool(events) and each.mean_kw * events[-1].mean_kw < 0 and each.start < events[-1].end + _ECHO
        if not is_echo and (not events or each.start >= events[-1].end):
            events.append(whole_event(model, meter, each))
    if not (spells := [each for each in events if each.end > since]):
        return None
    spell = max(spells, key=lambda each: abs(each.mean_kw) * (each.end - each.start))
    length, is_over = spell.end - spell.start, spell.mean_kw > 0
    return (
        f"For {spoken(length)} from {local(spell.start, meter)}, the readings stayed {'above' if is_over else 'below'} "
        f"the forecast's band: {abs(spell.mean_kw):.4g} kW {'more' if is_over else 'less'} than forecast, or "
        f"{abs(spell.mean_kw) * (length / HOUR):,.0f} kWh. Look for plant that "
        f"{'was left on' if is_over else 'has stopped, or for a closure that forecast.closures lacks'}."
    )
