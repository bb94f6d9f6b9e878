"""The rows that are not the paper's: evoload's own model, the baselines, and a forecast that came with the data."""

import time
from dataclasses import replace

import numpy as np

from evoload.analysis.studies.budget import StudyPreset
from evoload.analysis.studies.cache import Record, key_of
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.fitting import Fitter
from evoload.analysis.studies.months import month_ahead
from evoload.analysis.studies.results import ResultRow
from evoload.analysis.studies.schema import OWN_ROWS
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.workers import release_memory, stop_idle_workers
from evoload.features.history import LONG_HISTORY, build_history
from evoload.features.windows import whole_horizon
from evoload.meter.meter import Meter
from evoload.training.fitting import fit_with


def own_labels(case: Case) -> tuple[str, ...]:
    meter = case.days or case.meter
    has_inputs = bool(len(meter.known_ahead.columns) or len(meter.sensors.columns))
    return OWN_ROWS if case.task.load_only and has_inputs else OWN_ROWS[:1]


def own_settings(case: Case, preset: StudyPreset, fitter: Fitter) -> Settings:
    """No paper has settings for evoload, so `paper` gives it those of `standard`."""
    forecast = case.forecast.model_dump() | {"country": case.site.country}
    forecast["preset"] = "standard" if preset == "paper" else preset
    return Settings.parse(fitter.budget.evoload | {"forecast": forecast, "workers": fitter.workers})


def own_row(label: str, case: Case, preset: StudyPreset, fitter: Fitter) -> ResultRow:
    meter, settings = case.days or case.meter, own_settings(case, preset, fitter)
    meter = meter if label == OWN_ROWS[0] else meter.load_only()
    for block, values in fitter.budget.evoload.items():
        changes = ", ".join(f"{name} {value}" for name, value in values.items())
        fitter.cuts.add(f"evoload's {block} settings", f"those of {settings.forecast.preset}", changes, label)
    columns = list(meter.known_ahead), list(meter.sensors), meter.keep_faults
    asked = settings.model_dump_json(exclude={"workers", "scheduler"}), case.task.monthly, case.split, case.origins
    key = key_of(label, meter.fingerprint(), columns, *asked)
    if (record := fitter.cache.get(key)) is None:
        try:
            record = _fit_and_forecast(f"{case.name}, {label}", meter, case, settings, fitter)
        except (EvoloadError, TrainingError) as error:
            return ResultRow(label, failure=str(error))
        fitter.cache.put(key, record)
    return ResultRow(label, record.forecast, settings=record.facts["settings"], note=record.facts["note"])


def _fit_and_forecast(label: str, meter: Meter, case: Case, settings: Settings, fitter: Fitter) -> Record:
    began = time.perf_counter()
    if 2 * len(meter) > LONG_HISTORY:  # the case holds a history of its own beside the fit's
        case.forget()
        stop_idle_workers()
        release_memory()
    before = meter.until(case.stamps[case.split])
    model = fit_with(before, settings, lambda what, done, total: fitter.progress(f"{label}: {what}", done, total))
    notes = list(model.notes)
    if case.task.monthly:
        forecast = np.array([[month_ahead(model, meter, start)] for start in case.stamps[case.origins]])
        notes.append("It is fitted on days, and run through each month on its own forecasts.")
    else:
        fitter.progress(f"{label}: backtest", 0, 1)
        windows = whole_horizon(build_history(meter, model.manifest.task), case.origins)
        forecast = np.concatenate([model.forecaster.predict(chunk) for chunk in windows.chunks()])
        fitter.progress(f"{label}: backtest", 1, 1)
    inputs = len(meter.known_ahead.columns) + len(meter.sensors.columns)
    described = f"{model.manifest.describe()}; load, calendar{f' and {inputs} more' if inputs else ''}"
    return Record({"settings": described, "note": " ".join(notes), "seconds": time.perf_counter() - began}, forecast)


def naive_rows(case: Case) -> list[ResultRow]:
    return [ResultRow(name, forecast) for name, forecast in case.naive.forecasts.items()]


def supplied_row(case: Case) -> ResultRow | None:
    """The data's own day-ahead forecast, in a task with a horizon. No row is then scored where it has no value."""
    theirs = case.site.own_forecast
    if theirs is None or not case.task.horizon or case.meter.step != case.site.meter.step:
        return None
    forecast = theirs.reindex(case.stamps).to_numpy().take(case.naive.windows.targets, mode="clip")
    actual = np.where(np.isnan(forecast), np.nan, case.naive.actual)
    if np.isnan(actual).all():
        return None
    case.naive = replace(case.naive, actual=actual)
    note = "It came with the data. It was issued the day before, whereas the other rows start from midnight."
    if case.meter.known_ahead.empty:
        note += " They have no weather."
    return ResultRow(str(theirs.name), np.nan_to_num(forecast), note=note)
