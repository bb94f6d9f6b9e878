"""A fleet's tables: forecasts.csv, summary.csv, total.csv and totals.csv."""

from collections.abc import Iterable
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from evoload.core.files import replacing, write_text
from evoload.evaluation.quantiles import LEVELS
from evoload.fleet.tree import TOP
from evoload.meter.text import to_csv
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.overview import FleetOverview

OUTPUTS = ("forecasts.csv", "summary.csv", "total.csv", "totals.csv", "fleet.html")
_FORECAST_COLUMNS = ["timestamp", "forecast", *LEVELS, "model"]
_LAST_COLUMNS = ["in_total", "notes", "tested_gap", "tested_weather", "parent"]
_NOT_SHOWN = ("tested_until", "start", "is_total", *_LAST_COLUMNS)
_SUMMARY_COLUMNS = [*(name for name in MeterSummary.model_fields if name not in _NOT_SHOWN), *_LAST_COLUMNS]


def write_tables(out: Path, overview: FleetOverview, forecasts: Iterable[tuple[str, pd.DataFrame]]) -> None:
    """Write each file in one step, holding one forecast at a time. Each is on its own clock."""
    heading = ",".join(["meter", *_FORECAST_COLUMNS]) + "\n"
    of_totals, top = [heading], ",".join([*_FORECAST_COLUMNS, "meters"]) + "\n"
    with replacing(out / "forecasts.csv") as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(heading)
        for name, table in forecasts:
            zone = overview.states[name].line(name).timezone
            rows = to_csv(table.assign(meter=name)[["meter", *_FORECAST_COLUMNS]], zone).partition("\n")[2]
            if overview.roster[name].is_total:
                of_totals.append(rows)
            else:
                file.write(rows)
            if name == TOP and overview.totals:
                top = to_csv(table[_FORECAST_COLUMNS].assign(meters=len(overview.totals.plan.covered)), zone)
    write_text(out / "totals.csv", "".join(of_totals))
    write_text(out / "total.csv", top)
    lines = pd.DataFrame([_line(each, overview) for each in overview.summaries], columns=_SUMMARY_COLUMNS)
    write_text(out / "summary.csv", to_csv(lines, "UTC"))


def _line(summary: MeterSummary, overview: FleetOverview) -> dict[str, object]:
    cells = {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in summary}
    return cells | {
        "end": summary.end.astimezone(ZoneInfo(summary.timezone)).isoformat() if summary.end else None,
        "in_total": overview.totals.in_total(summary.meter) if overview.totals else "no: it failed",
        "notes": " ".join(summary.notes),
        "parent": overview.roster[summary.meter].above[0],
    }
