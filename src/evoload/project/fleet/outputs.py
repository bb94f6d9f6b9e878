"""A fleet's outputs: forecasts.csv, summary.csv, total.csv and fleet.html."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from statistics import median_low
from zoneinfo import ZoneInfo

import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, LONGEST_GAP, format_gap, parse_duration, parse_gap
from evoload.core.files import replacing, write_text
from evoload.evaluation.quantiles import LEVELS
from evoload.meter.text import to_csv
from evoload.models.period import spoken
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.page import headlines, render_fleet
from evoload.project.fleet.total import RunningTotal, Total
from evoload.project.fleet.total_plan import Plan, plan_total

Tables = Callable[[str], tuple[pd.DataFrame, pd.DataFrame]]
"""From a meter's name to its forecast table and its tested forecasts."""

OUTPUTS = ("forecasts.csv", "summary.csv", "total.csv", "fleet.html")
_FORECAST_COLUMNS = ["timestamp", "forecast", *LEVELS, "model"]
_LAST_COLUMNS = ["in_total", "notes", "tested_gap", "tested_weather"]
_SUMMARY_COLUMNS = [name for name in MeterSummary.model_fields if name not in ("tested_until", *_LAST_COLUMNS)]
_SUMMARY_COLUMNS += _LAST_COLUMNS


def write_outputs(
    out: Path, summaries: Sequence[MeterSummary], tables: Tables, notes: Sequence[str], settings: Settings | None = None
) -> str:
    """Write each file in one step, holding one meter's tables at a time. Returns a few lines for the terminal."""
    starts_later = settings and (settings.live.day or settings.live.start or parse_gap(settings.forecast.gap))
    starts = {
        each.meter: tables(each.meter)[0]["timestamp"].iloc[0]
        for each in summaries
        if starts_later and each.status == "ok"
    }
    plan = plan_total(summaries, _horizon(summaries, tables), starts)
    if plan is not None:
        plan = replace(plan, remarks=(*plan.remarks, *_gap_remarks(summaries, plan, settings)))
    total = _write_forecasts(out / "forecasts.csv", summaries, tables, plan, settings)
    lines = pd.DataFrame([_line(each, plan) for each in summaries], columns=_SUMMARY_COLUMNS)
    write_text(out / "summary.csv", to_csv(lines, "UTC"))
    summed = total.forecast if total else pd.DataFrame(columns=_FORECAST_COLUMNS)
    summed = summed.assign(meters=len(plan.covered) if plan else 0)
    write_text(out / "total.csv", to_csv(summed, plan.timezone if plan else "UTC"))
    write_text(out / "fleet.html", render_fleet(summaries, plan, total, notes))
    return "\n".join(headlines(summaries, plan, total))


def _gap_remarks(summaries: Sequence[MeterSummary], plan: Plan, settings: Settings | None) -> list[str]:
    """Say so if the forecasts start at a longer gap than the meters were tested at."""
    stated = settings.forecast.gap if settings else 0
    usual = median_low(parse_gap(each.tested_gap or stated) for each in summaries if each.meter in plan.covered)
    gap = median_low(plan.start - each.end for each in summaries if each.end and each.meter in plan.covered)
    if gap <= usual + DAY / 2:
        return []
    return [
        f"The forecasts start {spoken(gap)} after the readings, and were tested at a gap of {format_gap(usual)}. So "
        f"the scores are too good. Give --gap {format_gap(min(gap, LONGEST_GAP))}."
    ]


def _horizon(summaries: Sequence[MeterSummary], tables: Tables) -> timedelta:
    """The horizon of the meter with the finest step, as a coarse one's is rounded."""
    finest = min((each for each in summaries if each.status == "ok"), key=lambda o: o.step_seconds or 0, default=None)
    return timedelta(seconds=len(tables(finest.meter)[0]) * (finest.step_seconds or 0)) if finest else DAY


def _write_forecasts(
    path: Path, summaries: Sequence[MeterSummary], tables: Tables, plan: Plan | None, settings: Settings | None
) -> Total | None:
    """Write each meter's forecast on its own clock, and sum the total on the way."""
    running = None
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["meter", *_FORECAST_COLUMNS]) + "\n")
        for summary in (each for each in summaries if each.status == "ok"):
            forecast, tested = tables(summary.meter)
            rows = forecast.assign(meter=summary.meter)[["meter", *_FORECAST_COLUMNS]]
            file.write(to_csv(rows, summary.timezone).partition("\n")[2])
            if plan and summary.meter in plan.covered:
                step = timedelta(seconds=summary.step_seconds or 0)
                running = running or RunningTotal(plan, len(forecast) * step)
                horizon = parse_duration(settings.forecast.horizon) if settings and settings.live.day else None
                running.add(step, forecast, tested, horizon)
    return running.result() if running else None


def _line(summary: MeterSummary, plan: Plan | None) -> dict[str, object]:
    cells = {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in summary}
    why_not = plan.why_not(summary) if plan else "it failed"
    return cells | {
        "end": summary.end.astimezone(ZoneInfo(summary.timezone)).isoformat() if summary.end else None,
        "in_total": f"no: {why_not}" if why_not else "yes",
        "notes": " ".join(summary.notes),
    }
