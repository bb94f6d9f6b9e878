"""Where and when a model errs, beside the best baseline."""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import cycle

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, MINUTE
from evoload.evaluation.baselines import ALL_BASELINES, BASELINES
from evoload.evaluation.breakdown import By, scores_by
from evoload.evaluation.quantiles import BANDS
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.report import plots
from evoload.report.charts import backtest_chart
from evoload.report.evidence import Evidence, coverage_of
from evoload.report.plots import Chart, over_time
from evoload.report.summary import RunSummary
from evoload.report.units import Unit

_MOST_LEADS, _BINS, _STRETCHES = 168, 50, 12
_FEWEST_IN_STRETCH = 30
_FEWEST_SHOWN = 60


@dataclass(frozen=True)
class ErrorCharts:
    """Each is None where it would say nothing."""

    overlay: Chart | None = None
    by_lead: Chart | None = None
    by_hour: Chart | None = None
    by_weekday: Chart | None = None
    residuals: Chart | None = None
    spread: Chart | None = None
    coverage: Chart | None = None


@dataclass(frozen=True)
class Folds:
    """RMSE in kW."""

    name: str
    starts: list[str]
    ours: list[float]
    best_baseline: list[float]

    @classmethod
    def of(cls, summary: RunSummary | None) -> "Folds | None":
        if summary is None or not (folds := list(summary.cross_validation.values())):
            return None
        name = next(name for name in folds[0].scores if name not in ALL_BASELINES)
        ours = [fold.scores[name]["rmse"] or 0.0 for fold in folds]
        theirs = [min(fold.scores[each]["rmse"] or 0.0 for each in BASELINES) for fold in folds]
        return cls(name, [fold.start[:10] for fold in folds], ours, theirs)

    @property
    def won(self) -> int:
        return int(np.less(self.ours, self.best_baseline).sum())

    def chart(self, unit: Unit) -> Chart:
        places = list(range(1, len(self.starts) + 1))
        errors = {self.name: np.array(self.ours), "best baseline of the fold": np.array(self.best_baseline)}
        traces = [
            bars | {"text": [f"from {start}" for start in self.starts], "textposition": "none"}
            for bars in _bars(places, errors, unit)
        ]
        return plots.chart(traces, "fold, in order of time", f"RMSE, {unit.name}", type="category")


def error_charts(evidence: Evidence, meter: Meter, task: ForecastTask, unit: Unit) -> ErrorCharts:
    scored = evidence.table.dropna(subset="actual")
    if scored.empty:
        return ErrorCharts()
    errors = (scored["actual"] - scored["forecast"]) / unit.kilowatts
    errors.index = pd.DatetimeIndex(scored["timestamp"]).tz_convert(meter.timezone)
    overlay = end_to_end(evidence.table[evidence.table["timestamp"] <= scored["timestamp"].max()])
    shown = min(max(7 * task.day_steps, 2 * task.horizon_steps, _FEWEST_SHOWN), 12 * plots.MOST_POINTS)
    return ErrorCharts(
        overlay=backtest_chart(overlay.tail(shown), meter.timezone, unit),
        by_lead=_by(evidence, "lead", meter, unit),
        by_hour=_by(evidence, "hour", meter, unit) if meter.step < DAY else None,
        by_weekday=_by(evidence, "weekday", meter, unit) if meter.step == DAY else None,
        residuals=_residuals(errors, meter, unit),
        spread=_histogram(errors.to_numpy(), unit),
        coverage=_coverage(scored, meter.timezone) if evidence.held_out else None,
    )


def end_to_end(table: pd.DataFrame) -> pd.DataFrame:
    """Of forecasts that overlap, those that follow one another, so that every lead time is shown and none favoured."""
    if "origin" not in table:
        return table
    kept, reached = [], None
    for origin, last in table.groupby("origin")["timestamp"].max().items():
        if reached is None or origin > reached:
            kept.append(origin)
            reached = last
    return table[table["origin"].isin(kept)]


def _by(evidence: Evidence, by: By, meter: Meter, unit: Unit) -> Chart | None:
    if evidence.backtest is None:
        return None
    names = dict.fromkeys([evidence.name, evidence.best_baseline])
    backtest = replace(evidence.backtest, forecasts={name: evidence.backtest.forecasts[name] for name in names})
    table = scores_by(backtest, by, meter.load.index)
    return breakdown_chart(table, meter.step, unit) if table[by].nunique() > 1 else None


def breakdown_chart(table: pd.DataFrame, step: timedelta, unit: Unit) -> Chart:
    """Each model's RMSE over the groups of a `scores_by` table: lines for hours and leads, and bars for the rest."""
    by = table.columns[0]
    title = "hour of the day" if by == "hour" else ""
    if by == "lead":
        table, title = _leads_in_time(table, step)
    traces = []
    for colour, (model, rows) in zip(cycle(plots.SERIES), table.groupby("model", sort=False)):
        x = (rows[by].str[:3] if by == "weekday" else rows[by]).tolist()
        if by in ("weekday", "season") or len(rows) == 1:
            traces.append(plots.bars(x, unit.of(rows["rmse"]), model, colour))
        else:
            style = {"width": 1.5, "dash": "dot"} if model in ALL_BASELINES else {"width": 2.5}
            traces.append(plots.line(x, unit.of(rows["rmse"]), model, colour, **style))
    figure = plots.chart(traces, title, f"RMSE, {unit.name}", zeroline=False, dtick=6 if by == "hour" else None)
    figure["layout"] |= {"showlegend": True, "hovermode": "x unified"}
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    return figure


def _leads_in_time(table: pd.DataFrame, step: timedelta) -> tuple[pd.DataFrame, str]:
    """Leads as minutes, hours or days. Very many are pooled."""
    most = int(table["lead"].max())
    width, reach = -(-most // _MOST_LEADS), most * step
    name, length = ("days", DAY) if reach > 3 * DAY else ("hours", HOUR) if reach > 2 * HOUR else ("minutes", MINUTE)
    lead = np.minimum(-(-table["lead"] // width) * width, most) * (step / length)
    squares = table.assign(lead=lead.round(3), squares=table["rmse"] ** 2 * table["readings"])
    pooled = squares.groupby(["lead", "model"], as_index=False, sort=False)[["squares", "readings"]].sum()
    return pooled.assign(rmse=np.sqrt(pooled["squares"] / pooled["readings"])), f"{name} ahead"


def _bars(x: list[int] | list[str], errors: dict[str, np.ndarray], unit: Unit) -> list[Chart]:
    return [
        {"x": x, "y": plots.values(each / unit.kilowatts), "name": name, "type": "bar", "marker": {"color": colour}}
        for (name, each), colour in zip(errors.items(), plots.SERIES, strict=False)
    ]


def _residuals(errors: pd.Series, meter: Meter, unit: Unit) -> Chart:
    by_day = meter.step == DAY or np.ptp(errors.index) > 7 * DAY
    means = errors.resample("D" if by_day else max(meter.step, HOUR)).mean()
    name = "daily mean" if by_day else "mean"
    trace = plots.line(plots.times(means.index, meter.timezone), means, name, plots.BLUE, width=1.3)
    figure = over_time([trace], meter.timezone, f"{name}, {unit.name}")
    figure["layout"]["yaxis"] |= {"zerolinecolor": plots.INK, "rangemode": "tozero"}
    return figure


def _histogram(errors: np.ndarray, unit: Unit) -> Chart:
    """The furthest errors fall in the bars at the ends."""
    counts, edges = np.histogram(
        np.clip(errors, *np.quantile(errors, [0.001, 0.999])), min(_BINS, 5 + len(errors) // 8)
    )
    bars = {"x": plots.values((edges[:-1] + edges[1:]) / 2), "y": plots.values(100 * counts / len(errors))}
    trace = bars | {"type": "bar", "marker": {"color": plots.BLUE}}
    figure = plots.chart([trace], f"reading less forecast, {unit.name}", "share of readings, %")
    figure["layout"]["bargap"] = 0.05
    return figure


def _coverage(scored: pd.DataFrame, timezone: str) -> Chart | None:
    """Over equal stretches of the period."""
    count = min(_STRETCHES, scored["timestamp"].nunique() // _FEWEST_IN_STRETCH)
    if count < 2:
        return None
    stretches = [rows for _, rows in scored.groupby(pd.cut(scored["timestamp"], count), observed=True)]
    held = pd.DataFrame(map(coverage_of, stretches))
    x = plots.times(pd.DatetimeIndex([rows["timestamp"].min() for rows in stretches]), timezone)
    styles = dict(zip(BANDS, ((plots.ORANGE, "diamond"), (plots.BLUE, "circle")), strict=True))
    traces = [
        plots.line(x, held[level], f"{level}% band", colour) | {"mode": "lines+markers", "marker": {"symbol": symbol}}
        for level, (colour, symbol) in styles.items()
    ]
    figure = over_time(traces, timezone, "readings inside, %")
    figure["layout"]["shapes"] = [plots.level(int(level), colour) for level, (colour, _) in styles.items()]
    figure["layout"]["yaxis"]["range"] = [min(60.0, float(held.min(axis=None)) - 5), 101]
    return figure
