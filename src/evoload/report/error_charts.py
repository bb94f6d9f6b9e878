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
from evoload.meter.meter import Meter
from evoload.report import plots
from evoload.report.charts import backtest_chart
from evoload.report.evidence import Evidence, coverage_of
from evoload.report.plots import Chart, over_time
from evoload.report.summary import RunSummary
from evoload.report.units import Unit

_MOST_LEADS = 168
_MOST_BINS = 50
_FEWEST_STEPS_SHOWN = 60
# Coverage is measured over stretches of the period, each long enough for a share to mean something.
_MOST_STRETCHES = 12
_FEWEST_STEPS_IN_STRETCH = 30


@dataclass(frozen=True)
class Folds:
    """A run's cross-validation: each fold's first day, and its RMSE in kW."""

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
        dates = {"text": [f"from {start}" for start in self.starts], "textposition": "none"}
        traces = [
            plots.bars(places, map(unit.of, self.ours), self.name, plots.BLUE) | dates,
            plots.bars(places, map(unit.of, self.best_baseline), "best baseline of the fold", plots.ORANGE) | dates,
        ]
        return plots.chart(traces, "fold, in order of time", f"RMSE, {unit.name}", type="category")


def error_charts(evidence: Evidence, meter: Meter, unit: Unit) -> dict[str, Chart | None]:
    """The charts, under their names in sections/model.html. One that would say nothing is left out, or None."""
    if (backtest := evidence.backtest) is None:
        return {}
    task, scored = backtest.windows.history.task, evidence.table.dropna(subset="actual")
    errors = unit.of(scored["actual"] - scored["forecast"])
    errors.index = pd.DatetimeIndex(scored["timestamp"]).tz_convert(meter.timezone)
    overlay = _end_to_end(evidence.table[evidence.table["timestamp"] <= scored["timestamp"].max()])
    shown = min(max(7 * task.day_steps, 2 * task.horizon_steps, _FEWEST_STEPS_SHOWN), 12 * plots.MOST_POINTS)
    charts = {
        "overlay": backtest_chart(overlay.tail(shown), meter.timezone, unit),
        "residuals": _residuals(errors, meter, unit),
        "spread": _histogram(errors.to_numpy(), unit),
        "coverage": _coverage(scored, meter.timezone) if evidence.held_out else None,
    }
    pair = {name: backtest.forecasts[name] for name in (evidence.name, evidence.best_baseline)}
    groupings: tuple[By, ...] = ("lead", "weekday" if meter.step == DAY else "hour")
    for by in groupings:
        table = scores_by(replace(backtest, forecasts=pair), by, meter.load.index, _MOST_LEADS)
        if table[by].nunique() > 1:
            charts[by] = breakdown_chart(table, meter.step, unit)
    return charts


def _end_to_end(table: pd.DataFrame) -> pd.DataFrame:
    """Of forecasts that overlap, those that follow one another, so that every lead time is shown and none favoured."""
    kept, reached = [], None
    for origin, last in table.groupby("origin")["timestamp"].max().items():
        if reached is None or origin > reached:
            kept.append(origin)
            reached = last
    return table[table["origin"].isin(kept)]


def breakdown_chart(table: pd.DataFrame, step: timedelta, unit: Unit) -> Chart:
    """Each model's RMSE over the groups of a `scores_by` table: lines for hours and leads, and bars for the rest."""
    by = table.columns[0]
    title = "hour of the day" if by == "hour" else ""
    if by == "lead":
        reach = int(table["lead"].max()) * step
        name, length = (
            ("days", DAY) if reach > 3 * DAY else ("hours", HOUR) if reach > 2 * HOUR else ("minutes", MINUTE)
        )
        table = table.assign(lead=(table["lead"] * (step / length)).round(3))
        title = f"{name} ahead"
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
    clipped = np.clip(errors, *np.quantile(errors, [0.001, 0.999]))
    counts, edges = np.histogram(clipped, min(_MOST_BINS, 5 + len(errors) // 8))
    trace = plots.bars(plots.values((edges[:-1] + edges[1:]) / 2), 100 * counts / len(errors), "", plots.BLUE)
    figure = plots.chart([trace], f"reading less forecast, {unit.name}", "share of readings, %")
    figure["layout"]["bargap"] = 0.05
    return figure


def _coverage(scored: pd.DataFrame, timezone: str) -> Chart | None:
    """The share of the readings inside each band, over equal stretches of the period."""
    count = min(_MOST_STRETCHES, scored["timestamp"].nunique() // _FEWEST_STEPS_IN_STRETCH)
    if count < 2:
        return None
    stretches = [rows for _, rows in scored.groupby(pd.cut(scored["timestamp"], count), observed=True)]
    held = pd.DataFrame(map(coverage_of, stretches))
    x = plots.times(pd.DatetimeIndex([rows["timestamp"].min() for rows in stretches]), timezone)
    styles = dict(zip(BANDS, ((plots.ORANGE, "diamond"), (plots.BLUE, "circle")), strict=True))
    traces = [
        plots.marked_line(x, held[level], f"{level}% band", colour) | {"marker": {"symbol": symbol}}
        for level, (colour, symbol) in styles.items()
    ]
    figure = over_time(traces, timezone, "readings inside, %")
    figure["layout"]["shapes"] = [plots.level(int(level), colour) for level, (colour, _) in styles.items()]
    figure["layout"]["yaxis"]["range"] = [min(60.0, float(held.min(axis=None)) - 5), 101]
    return figure
