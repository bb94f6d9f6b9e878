"""The rows that are not the paper's: evoload's own model, and any forecast that came with the data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.analysis.cache import CachedFit, key_of
from evoload.analysis.fitting import Outcome
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.results import Rows
from evoload.analysis.studies.schema import OWN_ROWS
from evoload.core.config.settings import Settings
from evoload.core.workers import release_memory, stop_idle_workers
from evoload.evaluation.backtest import backtest
from evoload.features.history import LONG_HISTORY
from evoload.features.windows import whole_horizon
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.training.fitting import fit_model

_DAYS_LOOKED_BACK = 800
"""A daily forecast reads no further back, so laying out more days for each one would only cost time."""


def own_labels(case: Case) -> tuple[str, ...]:
    meter = case.days or case.meter
    has_inputs = bool(len(meter.known_ahead.columns) or len(meter.sensors.columns))
    return OWN_ROWS if case.task.load_only and has_inputs else OWN_ROWS[:1]


def own_settings(case: Case) -> Settings:
    forecast = case.settings.model_dump() | {"country": case.site.country}
    return Settings.parse(case.cuts.budget.evoload | {"forecast": forecast, "workers": case.fitter.workers})


def own_row(label: str, case: Case) -> Outcome:
    meter, settings = case.days or case.meter, own_settings(case)
    if label != OWN_ROWS[0]:
        meter = meter.load_only()
    for block, values in case.cuts.budget.evoload.items():
        changes = ", ".join(f"{name} {value}" for name, value in values.items())
        case.cuts.add(f"evoload's {block} settings", f"those of {settings.forecast.preset}", changes, label)
    columns = list(meter.known_ahead), list(meter.sensors), meter.keep_faults
    asked = settings.model_dump_json(exclude={"workers", "scheduler"}), case.task.monthly, case.split, case.origins
    key = key_of(label, meter.fingerprint(), columns, *asked)
    return case.fitter.cached(key, lambda: _fit_and_forecast(f"{case.name}, {label}", meter, case, settings))


def supplied_row(case: Case) -> Rows:
    """The data's own day-ahead forecast, in a task with a horizon. No row is then scored where it has no value."""
    theirs = case.site.supplied_forecast
    if theirs is None or not case.task.horizon or case.meter.step != case.site.meter.step:
        return {}
    forecast = theirs.reindex(case.stamps).to_numpy().take(case.baselines.windows.targets, mode="clip")
    actual = np.where(np.isnan(forecast), np.nan, case.baselines.actual)
    if np.isnan(actual).all():
        return {}
    case.baselines = replace(case.baselines, actual=actual)
    notes = ["It came with the data. It was issued the day before, whereas the other rows start from midnight."]
    if case.meter.known_ahead.empty:
        notes.append("They have no weather.")
    return {str(theirs.name): CachedFit(np.nan_to_num(forecast), notes=notes)}


def _fit_and_forecast(label: str, meter: Meter, case: Case, settings: Settings) -> CachedFit:
    if 2 * len(meter) > LONG_HISTORY:  # the case holds a history of its own beside the fit's
        case.forget()
        stop_idle_workers()
        release_memory()
    progress = case.fitter.progress
    before = meter.until(case.stamps[case.split])
    model = fit_model(before, settings, lambda what, done, total: progress(f"{label}: {what}", done, total))
    notes = list(model.notes)
    progress(f"{label}: backtest", 0, 1)
    if case.task.monthly:
        forecast = np.array([[_month_ahead(model, meter, start)] for start in case.stamps[case.origins]])
        notes.append("It is fitted on days, and run through each month on its own forecasts.")
    else:
        forecast = backtest({label: model}, meter, case.origins).forecasts[label]
    progress(f"{label}: backtest", 1, 1)
    others = len(meter.known_ahead.columns) + len(meter.sensors.columns)
    inputs = f"load, calendar and {others} more" if others else "load, calendar"
    return CachedFit(forecast, f"{model.manifest.describe()}; {inputs}", notes)


def _month_ahead(model: Model, days: Meter, start: pd.Timestamp) -> float:
    """The mean of a month's daily forecasts, each made from the readings before `start` and the forecasts since."""
    first = days.position(start)
    known = days.between(max(0, first - _DAYS_LOOKED_BACK), first)
    length = start.tz_convert(days.timezone).days_in_month
    for _ in range(length):
        windows = whole_horizon(model.prepare(known)[1], np.array([len(known)]))
        values = np.append(known.load, model.serve(known, windows).forecast[0, 0])
        known = replace(known, load=pd.Series(values, known.grid(1), name="load_kw"))
    return float(known.load.iloc[-length:].mean())
