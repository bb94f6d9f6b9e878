"""The dashboard: the report of the champion that serves, and how it has fared live."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, MINUTE
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.models.forecast import Forecast
from evoload.report import plots
from evoload.report.answer import in_words
from evoload.report.charts import live_chart
from evoload.report.evidence import coverage_of
from evoload.report.page import Report
from evoload.report.plots import Chart, over_time
from evoload.report.units import Unit
from evoload.site.monitoring.thresholds import SHORT_DAYS
from evoload.site.stores.ledger import ISSUED, Event
from evoload.site.verdict import ForecastVerdict

_MOVES = ("promotion", "rollback")
_MOST_OTHER_EVENTS = 20


def render_live(
    report: Report,
    forecast: Forecast,
    verdict: ForecastVerdict,
    past: pd.DataFrame | None,
    assessment: Mapping[str, Any] | None,
    events: Sequence[Event],
    is_stale: bool,
) -> str:
    """`past` and `events`, newest first, are the ledger's. `assessment` is what the monitor found of this champion."""
    meter, unit = report.meter, report.unit
    fared = None if past is None else beside_readings(past, meter)
    timed = [(pd.Timestamp(event.time).tz_convert(meter.timezone), event) for event in events]
    age = max(datetime.now(UTC) - meter.end, MINUTE)
    return report.render(
        forecast,
        "live.html",
        verdict,
        fared_chart=None if fared is None else live_chart(fared, meter, unit),
        issued=None if fared is None else _issued_coverage(fared, meter),
        is_stale=is_stale,
        age=in_words(age - age % (DAY if age > 3 * DAY else HOUR if age > 2 * HOUR else MINUTE)),
        worked_out=0 if fared is None else int((fared["source"].dropna() != ISSUED).sum()),
        assessment=assessment,
        assessed=assessment and pd.Timestamp(assessment["until"]).tz_convert(meter.timezone),
        drift_chart=assessment and drift_chart(assessment, meter.timezone, unit),
        short_days=SHORT_DAYS,
        moves=[(time, event) for time, event in timed if event.kind in _MOVES],
        decisions=[(time, event) for time, event in timed if event.kind not in _MOVES][:_MOST_OTHER_EVENTS],
    )


def beside_readings(past: pd.DataFrame, meter: Meter) -> pd.DataFrame | None:
    """Each reading beside the forecast that was issued furthest ahead of it, or else one that the monitor replayed."""
    past = past[past["timestamp"].isin(meter.load[past["timestamp"].min() :].dropna().index)] if len(past) else past
    if past.empty:
        return None
    ranked = past.assign(later=past["source"] != ISSUED).sort_values(["later", "origin"], kind="stable")
    chosen = ranked.drop_duplicates("timestamp").set_index("timestamp")
    load = meter.load[chosen.index.min() :]
    return chosen.reindex(load.index).assign(actual=load).rename_axis("timestamp").reset_index()


def _issued_coverage(fared: pd.DataFrame, meter: Meter) -> dict[str, Any] | None:
    issued = fared[(fared["source"] == ISSUED) & fared["timestamp"].isin(meter.load.index[meter.flags == GOOD])]
    if issued.empty:
        return None
    stamps = issued["timestamp"].dt.tz_convert(meter.timezone)
    return {"start": stamps.min(), "end": stamps.max(), **coverage_of(issued)}


def drift_chart(assessment: Mapping[str, Any], timezone: str, unit: Unit) -> Chart | None:
    """Each watched day's RMSE, and that of the days up to it, which is what the threshold is for."""
    days = pd.DataFrame(assessment["days"])
    if days.empty:
        return None
    middles = pd.to_datetime(days["end"], utc=True) - DAY / 2
    x, errors = plots.times(middles, timezone), unit.of(days["rmse"])
    each_day = plots.bars(x, errors, "each day", "#b9dcf2")
    pooled = np.sqrt((errors**2).rolling(SHORT_DAYS).mean())
    traces = [each_day, plots.marked_line(x, pooled, f"over {SHORT_DAYS} days", plots.BLUE)]
    figure = over_time(traces, timezone, f"RMSE, {unit.name}")
    limits = (("threshold", plots.RED, "dash"), ("expected", plots.INK, "dot"))
    figure["layout"]["shapes"] = [
        plots.level(unit.of(assessment[f"{name}_rmse"]), colour, dash) | {"name": name, "showlegend": True}
        for name, colour, dash in limits
    ]
    figure["layout"]["yaxis"]["range"] = [0, 1.1 * max(errors.max(), unit.of(assessment["threshold_rmse"]))]
    return figure
