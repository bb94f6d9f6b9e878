"""A fleet's outputs: forecasts.csv, summary.csv, total.csv and fleet.html."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from evoload.durations import DAY
from evoload.evaluation.quantiles import LEVELS
from evoload.files import replacing, write_text
from evoload.fleet.meter_summary import MeterSummary
from evoload.fleet.page import headlines, render_fleet
from evoload.fleet.total import RunningTotal, Total
from evoload.fleet.total_plan import Plan, plan_total
from evoload.meter.text import to_csv

Tables = Callable[[str], tuple[pd.DataFrame, pd.DataFrame]]
"""From a meter's name to its forecast table and the forecasts of its test period."""

_FORECAST_COLUMNS = ["timestamp", "forecast", *LEVELS, "model"]
_SUMMARY_COLUMNS = [name for name in MeterSummary.model_fields if name not in ("tested_until", "notes")]
_ROWS_AT_ONCE = 2000


def write_outputs(out: Path, outcomes: Sequence[MeterSummary], tables: Tables, notes: Sequence[str]) -> str:
    """Write each file in one step, holding one meter's tables at a time. Returns a few lines for the terminal."""
    plan = plan_total(outcomes, _horizon(outcomes, tables))
    total = _write_forecasts(out / "forecasts.csv", outcomes, tables, plan)
    _write_summary(out / "summary.csv", outcomes, plan)
    summed = total.forecast if total else pd.DataFrame(columns=_FORECAST_COLUMNS)
    summed = summed.assign(meters=len(plan.covered) if plan else 0)
    write_text(out / "total.csv", to_csv(summed, plan.timezone if plan else "UTC"))
    write_text(out / "fleet.html", render_fleet(outcomes, plan, total, notes))
    return "\n".join(headlines(outcomes, plan, total))


def _horizon(outcomes: Sequence[MeterSummary], tables: Tables) -> timedelta:
    """That of the meter with the finest step, as a coarse one's is rounded."""
    finest = min((each for each in outcomes if each.status == "ok"), key=lambda o: o.step_seconds or 0, default=None)
    return timedelta(seconds=len(tables(finest.meter)[0]) * (finest.step_seconds or 0)) if finest else DAY


def _write_forecasts(path: Path, outcomes: Sequence[MeterSummary], tables: Tables, plan: Plan | None) -> Total | None:
    """Each meter's times are on its own clock."""
    running = None
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["meter", *_FORECAST_COLUMNS]) + "\n")
        for outcome in (each for each in outcomes if each.status == "ok"):
            forecast, tested = tables(outcome.meter)
            rows = forecast.assign(meter=outcome.meter)[["meter", *_FORECAST_COLUMNS]]
            file.write(to_csv(rows, outcome.timezone).partition("\n")[2])
            if plan and outcome.meter in plan.covered:
                running = running or RunningTotal(plan, timedelta(seconds=len(forecast) * (outcome.step_seconds or 0)))
                running.add(outcome, forecast, tested)
    return running.result() if running else None


def _write_summary(path: Path, outcomes: Sequence[MeterSummary], plan: Plan | None) -> None:
    columns = [*_SUMMARY_COLUMNS, "in_total", "notes"]
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(outcomes), _ROWS_AT_ONCE):
            rows = [_line(each, plan) for each in outcomes[start : start + _ROWS_AT_ONCE]]
            file.write(to_csv(pd.DataFrame(rows, columns=columns), "UTC").partition("\n")[2])


def _line(outcome: MeterSummary, plan: Plan | None) -> dict[str, object]:
    cells = {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in outcome}
    why_not = plan.why_not(outcome) if plan else "it failed"
    return cells | {
        "end": outcome.end.astimezone(ZoneInfo(outcome.timezone)).isoformat() if outcome.end else None,
        "in_total": f"no: {why_not}" if why_not else "yes",
        "notes": " ".join(outcome.notes),
    }
