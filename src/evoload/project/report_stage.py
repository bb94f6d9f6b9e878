"""The report stage."""

import pandas as pd

from evoload.evaluation.summary import RunSummary
from evoload.files import write_text
from evoload.forecasting.model import load
from evoload.meter.store import load_meter
from evoload.meter.text import to_csv
from evoload.project.edits import with_calendar
from evoload.project.layout import Project
from evoload.project.search_stage import load_searches
from evoload.report.page import render_report
from evoload.report.tables import search_progress

_PLOTTED_ROWS = 500


def load_test(project: Project) -> tuple[RunSummary, pd.DataFrame]:
    """What the last run measured, and its forecasts of the test period."""
    summary = RunSummary.model_validate_json((project.models / "summary.json").read_bytes())
    return summary, pd.read_parquet(project.models / "backtest.parquet")


def write_reports(project: Project) -> None:
    meter, model = load_meter(project.prepared), with_calendar(load(project.models / "champion"), project.settings)
    (summary, backtest), searches = load_test(project), load_searches(project)
    forecast = model.forecast(meter)
    overlay = backtest.drop_duplicates("timestamp", keep="last").dropna(subset="actual").tail(_PLOTTED_ROWS)
    files = {
        "forecast.csv": to_csv(forecast, meter.timezone),
        "metrics.json": summary.model_dump_json(indent=1),
        "report.html": render_report(meter, model, forecast, searches, summary, backtest, settings=project.settings),
        "plots/backtest.csv": to_csv(overlay[["timestamp", "actual", "forecast"]], meter.timezone),
        "plots/search.csv": to_csv(search_progress(searches), meter.timezone),
    }
    for name, text in files.items():
        write_text(project.reports / name, text)
