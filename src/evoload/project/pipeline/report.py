"""The report stage, and keeping what it wrote true of the model that serves."""

import sys
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from evoload.core.errors import EvoloadError, GapError, ProjectError
from evoload.core.files import write_text
from evoload.meter.store import load_meter
from evoload.meter.text import to_csv
from evoload.models.model import load
from evoload.project.data.weather_forecasts import with_weather_forecasts
from evoload.project.dvc import commit_lock, dvc
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.locks import training_lock
from evoload.project.models.project_registry import site_of
from evoload.project.models.versions import Champion
from evoload.project.pipeline.search import load_searches
from evoload.report.for_dvc import dvc_files
from evoload.report.page import Report
from evoload.report.summary import RunSummary
from evoload.site.delays import ADD_READINGS, ARCHIVE_AGE
from evoload.site.issuing import with_calendar
from evoload.site.verdict import ForecastVerdict


def load_test(project: Project) -> tuple[RunSummary, pd.DataFrame]:
    """What the last run measured, and its forecasts of the test period."""
    summary = RunSummary.model_validate_json(project.summary.read_bytes())
    return summary, pd.read_parquet(project.models / "backtest.parquet")


def write_reports(project: Project) -> ForecastVerdict:
    """Returns the report's verdict on its forecast."""
    meter = with_weather_forecasts(project, load_meter(project.prepared))
    model = with_calendar(load(project.models / "champion"), project.settings)
    summary, backtest = load_test(project)
    searches = load_searches(project)
    site = site_of(project, meter, Champion(model, summary.registry.champion_version))
    stale = site.staleness() if site.now - meter.end < ARCHIVE_AGE else None
    stale = stale and f"{stale} {ADD_READINGS}"
    try:
        forecast = site.predict()
    except GapError as error:
        forecast = model.predict(meter)
        forecast = replace(forecast, notes=(*forecast.notes, f"This is not the period that was asked for. {error}"))
    forecast = replace(forecast, notes=(*forecast.notes, *project.settings.sources.credits))
    tested = (None, None) if summary.registry.superseded else (summary, backtest)
    report = Report(
        meter, model, searches, *tested, settings=project.settings, version=summary.registry.champion_version
    )
    verdict = report.verdict(forecast, stale)
    files = {
        "forecast.csv": to_csv(forecast.table(), meter.timezone),
        "metrics.json": summary.model_dump_json(indent=1),
        "report.html": report.render(forecast, verdict=verdict),
        **dvc_files(summary, backtest, searches, meter.timezone),
    }
    for name, text in files.items():
        write_text(project.reports / name, text)
    return verdict


def follow_champion(project: Project) -> None:
    """Write models/champion and reports/ again, if the champion has changed since they were written.

    What has been promoted stands even if this fails, so a failure is a warning. A run that is under way is not waited
    for, as it ends by writing them itself.
    """
    try:
        with suppress(FileNotFoundError, TimeoutError), training_lock(project, wait=False):
            _follow(LiveSite(project))
    except (EvoloadError, OSError, ValueError) as error:
        print(f"  warning: reports/ still describes an earlier champion. {error}", file=sys.stderr)


def _follow(live: LiveSite) -> None:
    champion, project = live.champion(), live.project
    summary = RunSummary.model_validate_json(project.summary.read_bytes())
    run, manifest = summary.registry, champion.model.manifest
    if champion.trouble or (champion.version, champion.model.files) == (run.champion_version, _saved_files(project)):
        return
    was_current = _is_current(project)
    is_tested = (champion.version, manifest.data_hash) == (run.version, summary.data_hash)
    facts = {"champion_version": champion.version, "champion_model": champion.model.name, "superseded": not is_tested}
    champion.model.save(project.models / "champion")
    summary = summary.model_copy(update={"registry": run.model_copy(update=facts)})
    write_text(project.summary, summary.model_dump_json(indent=1))
    write_reports(project)
    if was_current:  # otherwise DVC would train again, only because these outputs have changed
        dvc(project, "commit", "--force", "train", "report")
        commit_lock(project, f"Describe version {champion.version}, the champion")


def _saved_files(project: Project) -> dict[str, bytes] | None:
    with suppress(EvoloadError):
        return load(project.models / "champion").files
    return None


def _is_current(project: Project) -> bool:
    with suppress(ProjectError):
        dvc(project, "status", "--quiet", "train", "report")
        return True
    return False
