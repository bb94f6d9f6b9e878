"""The report and the dashboard of the champion that serves."""

import threading
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import pandas as pd

from evoload.core.errors import LedgerError
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.project.layout import Project
from evoload.project.live import LiveForecast, LiveSite
from evoload.project.pipeline.report import load_test
from evoload.project.pipeline.search import load_searches
from evoload.report.live_page import render_live
from evoload.report.page import Report
from evoload.report.summary import RunSummary
from evoload.training.search.trials import SearchResult

# Past forecasts are shown for two weeks, but for enough steps to draw a line and few enough to load quickly.
_SHOWN = timedelta(days=14)
_FEWEST_STEPS = 60
_MOST_STEPS = 3000
_MOST_EVENTS = 10_000


def champion_report(project: Project, served: LiveForecast) -> Report:
    """The last run's test is used only if it was a test of this champion. A run under way may have neither file."""
    meter, model = served.source
    version = served.forecast.version
    searches: list[SearchResult] = []
    test: tuple[RunSummary | None, pd.DataFrame | None] = (None, None)
    with suppress(OSError, ValueError):
        searches = load_searches(project) if version else []
    with suppress(OSError, ValueError):
        summary, table = load_test(project)
        tested = summary.registry.champion_version if model.name in ALL_BASELINES else summary.registry.version
        if (version, model.manifest.data_hash) == (tested, summary.data_hash):
            test = summary, table
    return Report(meter, model, searches, *test, settings=project.settings, version=version)


class Dashboard:
    """The costly sections are kept until the readings, the champion, the settings or the last run change."""

    def __init__(self, site: LiveSite) -> None:
        self._site, self._building = site, threading.Lock()
        self._kept: tuple[object, Report] | None = None

    def page(self) -> str:
        site = self._site
        served = site.forecast(from_now=True)
        meter, forecast = served.source[0], served.forecast
        shown = meter.step * min(max(_SHOWN // meter.step, _FEWEST_STEPS), _MOST_STEPS)
        try:
            recorded = site.ledger.forecasts(meter.end - shown), site.assessment(), site.ledger.events(_MOST_EVENTS)
        except LedgerError as error:
            note = f"Past forecasts, drift and champions cannot be shown. {error}"
            forecast = replace(forecast, notes=(*forecast.notes, note))
            recorded = None, None, []
        return render_live(self._report(served), forecast, site.status(served).verdict, *recorded, served.stale)

    def _report(self, served: LiveForecast) -> Report:
        project, last_run = self._site.project, None
        with suppress(OSError):
            last_run = (project.models / "backtest.parquet").stat().st_mtime_ns
        key = (*served.source, served.forecast.version, project.settings, last_run)
        with self._building:
            if self._kept is None or self._kept[0] != key:
                self._kept = key, champion_report(project, served)
            return self._kept[1]
