"""The readings at a glance. Faulty ones are counted, and left out of every chart."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR
from evoload.evaluation.breakdown import SEASONS, season_of
from evoload.features.calendar import WEEKDAYS
from evoload.features.history import History
from evoload.features.regions import is_southern
from evoload.meter.meter import Meter
from evoload.meter.quality import Finding, summarise_flags
from evoload.meter.screen.suspicion import GOOD
from evoload.report import plots
from evoload.report.plots import Chart, over_time
from evoload.report.units import Unit

_FEW_DAYS = 14
"""A shorter history is shown by the hour, and not by the day."""


@dataclass(frozen=True)
class Portrait:
    """In kW. A chart is None where the readings cannot give it."""

    mean: float
    lowest: float
    highest: float
    highest_time: pd.Timestamp
    sound: int
    findings: list[Finding]
    southern: bool
    by_day: bool
    """Whether `line` and `temperature` show days."""
    line: Chart
    heat_map: Chart | None
    seasons: Chart
    weekdays: Chart
    temperature: Chart | None


def portray(meter: Meter, history: History, unit: Unit) -> Portrait:
    flags, zone = meter.flags, meter.timezone
    sound = meter.load.where(flags == GOOD) if (flags == GOOD).any() else meter.load
    load = unit.of(sound).tz_convert(zone)
    by_day = meter.step == DAY or len(meter) * meter.step >= _FEW_DAYS * DAY
    period = "D" if by_day else max(meter.step, HOUR)
    scaled = load.to_numpy()
    seasons, weekdays = season_of(meter.load.index, zone), load.index.day_of_week
    return Portrait(
        mean=float(sound.mean()),
        lowest=float(sound.min()),
        highest=float(sound.max()),
        highest_time=load.idxmax(),
        sound=int(np.sum(flags == GOOD)),
        findings=summarise_flags(meter),
        southern=is_southern(zone),
        by_day=by_day,
        line=_line(load, flags != GOOD, period, meter, unit),
        heat_map=None if meter.step == DAY else plots.heat_map_chart(load, meter.step, unit.name),
        seasons=plots.box_chart({name: scaled[seasons == at] for at, name in enumerate(SEASONS)}, "", unit.name),
        weekdays=plots.box_chart({name[:3]: scaled[weekdays == at] for at, name in enumerate(WEEKDAYS)}, "", unit.name),
        temperature=_against_temperature(load, period, meter, history, unit),
    )


def _line(load: pd.Series, faulty: np.ndarray, period: object, meter: Meter, unit: Unit) -> Chart:
    table = load.resample(period).agg(["min", "mean", "max"])
    x, daily = plots.times(table.index, meter.timezone), period == "D"
    traces = [plots.line(x, table["mean"], "daily mean" if daily else "mean load", plots.BLUE, width=1.4)]
    if daily and meter.step < DAY:
        traces.insert(0, plots.line(x, table["max"], "daily peak", plots.SKY, width=0.8))
    marked = np.flatnonzero(pd.Series(faulty, load.index).resample(period).max().fillna(False))
    if len(marked):
        foot = np.full(len(marked), min(table["mean"].min(), 0))
        marks = plots.line([x[at] for at in marked], foot, "missing or faulty readings", plots.RED)
        traces.append(marks | {"mode": "markers", "marker": {"symbol": "x-thin-open"}, "hoverinfo": "name"})
    figure = over_time(traces, meter.timezone, unit.name)
    figure["layout"]["showlegend"] = True
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    return figure


def _against_temperature(load: pd.Series, period: object, meter: Meter, history: History, unit: Unit) -> Chart | None:
    temperature = meter.known_ahead.get("temperature", meter.sensors.get("temperature"))
    if temperature is None:
        return None
    outdoors = temperature.reindex(meter.load.index).to_numpy()
    table = pd.DataFrame({"load": load, "outdoors": outdoors, "off": history.off[: len(load)]}).dropna()
    if table.empty:
        return None
    table = table.resample(period).mean().dropna()
    kinds = (("working days", plots.BLUE, "circle", False), ("days off", plots.ORANGE, "diamond", True))
    traces = [
        plots.dots(rows["outdoors"], rows["load"], name, colour, symbol)
        for name, colour, symbol, off in kinds
        if len(rows := table[(table["off"] > 0.6) == off])
    ]
    return plots.chart(traces, "outdoor temperature, °C", unit.name, zeroline=False)
