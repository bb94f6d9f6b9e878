"""The charts of forecasts: one with its bands, past ones over the readings, and what drives one."""

import numpy as np
import pandas as pd

from evoload.evaluation.quantiles import BANDS, LEVELS, NARROWEST, WIDEST
from evoload.features.columns import GROUPS
from evoload.meter.meter import Meter
from evoload.models.explanation import PRETRAINED
from evoload.report.answer import PeakOutlook
from evoload.report.plots import BLUE, INK, READINGS, RED, SERIES, Chart, band, bars, level, line, over_time, times
from evoload.report.units import KW, Unit

# Beyond these, neighbouring steps are averaged, to keep a page small and its charts readable.
_MOST_STEPS = 1500
_MOST_BARS = 168
_FEWEST_READINGS = 6
_LIMIT_IN_SIGHT = 1.5
"""A limit that is further above the peak would flatten the curve, and is not drawn."""


def forecast_chart(meter: Meter, forecast: pd.DataFrame, unit: Unit, peak: PeakOutlook, limit: float | None) -> Chart:
    """The forecast with its bands and its peak, after as many readings as leave it most of the chart."""
    zone, stamps = meter.timezone, forecast["timestamp"]
    traces = _forecast_traces(_coarser(forecast), zone, unit)
    if len(forecast) > 1:
        mark = line(times(pd.DatetimeIndex([peak.time]), zone), [unit.of(peak.q50)], "peak", RED)
        reach = {"array": [unit.of(peak.q90 - peak.q50)], "arrayminus": [unit.of(peak.q50 - peak.q10)]}
        traces.append(mark | {"marker": {"size": 10, "symbol": "diamond"}, "error_y": reach | {"thickness": 1.2}})
    shown = max(len(forecast) // 2, _FEWEST_READINGS)
    if stamps.iloc[0] - meter.end <= max(shown, 2 * len(forecast) // 3) * meter.step:
        since = min(stamps.iloc[0] - shown * meter.step, meter.end - _FEWEST_READINGS * meter.step)
        recent = meter.load.loc[since : stamps.iloc[-1]]
        table = recent.rename("actual").rename_axis("timestamp").reset_index()
        readings, crosses = _marked_readings(table, meter, forecast["q90"], unit)
        traces = [readings, *traces, *crosses]
    figure = over_time(traces, zone, unit.name)
    if limit is not None and limit <= _LIMIT_IN_SIGHT * abs(peak.q90):
        figure["layout"]["shapes"] = [level(unit.of(limit), RED, "dash") | {"name": "limit", "showlegend": True}]
    return figure


def backtest_chart(backtest: pd.DataFrame, timezone: str, unit: Unit = KW) -> Chart:
    """Past forecasts, one for each time, with the readings over them."""
    table = _coarser(backtest)
    return over_time([*_forecast_traces(table, timezone, unit), _readings(table, timezone, unit)], timezone, unit.name)


def live_chart(past: pd.DataFrame, meter: Meter, unit: Unit) -> Chart:
    """As `backtest_chart`, with a cross for each reading that is set aside."""
    readings, crosses = _marked_readings(past, meter, past["forecast"], unit)
    forecasts = _forecast_traces(_coarser(past), meter.timezone, unit)
    return over_time([*forecasts, readings, *crosses], meter.timezone, unit.name)


def effects_chart(explanation: pd.DataFrame, timezone: str, unit: Unit = KW) -> Chart | None:
    """The chart of a table from `Model.explain`, or None if no group of inputs moves the forecast."""
    explanation = _coarser(explanation, _MOST_BARS)
    x, negligible = times(explanation["timestamp"], timezone), 1e-6 * explanation["forecast"].abs().max()
    groups = (GROUPS | {PRETRAINED: "Chronos-2"}).items()
    traces = [
        bars(x, unit.of(explanation[group]), title, colour)
        for colour, (group, title) in zip((*SERIES, "#6a51a3"), groups, strict=True)
        if group in explanation and explanation[group].abs().max() > negligible
    ]
    figure = over_time(traces, timezone, f"{unit.name} above or below the usual")
    figure["layout"] |= {"barmode": "relative", "bargap": 0.15 if len(x) < 200 else 0, "showlegend": True}
    if len(x) == 1:
        figure["layout"] |= {"barmode": "group"}
        figure["layout"]["xaxis"]["type"] = "category"
    return figure if traces else None


def _forecast_traces(table: pd.DataFrame, timezone: str, unit: Unit) -> list[Chart]:
    x = times(table["timestamp"], timezone)
    scaled = {name: unit.of(table[name].to_numpy()) for name in ("forecast", *LEVELS)}
    middle = line(x, scaled["forecast"], "forecast", BLUE, width=2.5 if len(x) < 100 else 1.6)
    low, high = BANDS[WIDEST]
    if np.isnan(scaled[low]).all():
        return [middle]
    if len(table) == 1:  # a band needs two points
        point = {name: each[0] for name, each in scaled.items()}
        bar = {"array": [point[high] - point["forecast"]], "arrayminus": [point["forecast"] - point[low]]}
        return [middle | {"name": f"forecast, {WIDEST}% band", "error_y": bar, "marker": {"size": 10}}]
    bands = []
    for coverage, opacity in ((WIDEST, 0.13), (NARROWEST, 0.2)):
        low, high = BANDS[coverage]
        bands += band(x, scaled[low], scaled[high], f"{coverage}% band", opacity)
    return [*bands, middle]


def _readings(table: pd.DataFrame, timezone: str, unit: Unit) -> Chart:
    return line(times(table["timestamp"], timezone), unit.of(table["actual"]), READINGS, INK, width=1.2)


def _marked_readings(table: pd.DataFrame, meter: Meter, beside: pd.Series, unit: Unit) -> tuple[Chart, list[Chart]]:
    """The line of the sound readings, and any crosses. These stay on the scale of that line and of `beside`."""
    is_suspect = np.zeros(len(table), bool)
    if not meter.keep_faults:
        set_aside = meter.load[meter.screening.reasons > 0].dropna()
        is_suspect = table["timestamp"].isin(set_aside.index).to_numpy()
    sound, suspect = table["actual"].mask(is_suspect), table[is_suspect].tail(_MOST_STEPS)
    readings = _readings(_coarser(table.assign(actual=sound)), meter.timezone, unit)
    if suspect.empty:
        return readings, []
    scale = pd.concat([sound, beside])
    heights = suspect["actual"].clip(min(scale.min(), 0), scale.max())
    crosses = line(times(suspect["timestamp"], meter.timezone), unit.of(heights), "set aside", RED)
    marks = {"mode": "markers", "marker": {"symbol": "x", "size": 8}, "hovertemplate": "%{text}"}
    return readings, [crosses | marks | {"text": list(map(unit.text, suspect["actual"]))}]


def _coarser(table: pd.DataFrame, most: int = _MOST_STEPS) -> pd.DataFrame:
    """A table of more than `most` rows, as the means of neighbouring ones."""
    if len(table) <= most:
        return table
    blocks = table.groupby(np.arange(len(table)) // -(-len(table) // most))
    return blocks.mean(numeric_only=True).assign(timestamp=blocks["timestamp"].first())
