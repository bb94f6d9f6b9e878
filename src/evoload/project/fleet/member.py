"""One meter of a fleet: fitted, scored on its test period beside the baselines, and fitted again on all readings."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.durations import format_gap
from evoload.core.errors import NotEnoughHistoryError
from evoload.core.progress import silent
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import Scores, scores
from evoload.features.enough import why_no_network
from evoload.features.history import history_to_fit
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.model import Model
from evoload.project.fleet.tested import COLUMNS, MOST_ORIGINS, tested_forecasts
from evoload.report.summary import ScoredWeather, scored_weather
from evoload.site.delays import Deliveries, serving_gap, with_gap
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.error_record import RECORD_DAYS, ErrorRecord, record_from, scored_rows
from evoload.site.promotion import baseline_takes_over, recent_contest
from evoload.training.fitting import fit_again, fit_with
from evoload.training.fleet.global_model import LEAST_DAYS, GlobalModels, before_test
from evoload.training.steps import baseline_model, train_model


@dataclass(frozen=True)
class Member:
    model: Model
    """What serves. It is fitted on all readings."""
    scores: dict[str, Scores]
    """On the test period: `tested_name`, which never saw it, and the baselines. Empty if the meter is too short."""
    tested_name: str
    tested: pd.DataFrame
    """The forecasts behind `scores`. Origins count back from the end, so meters that end together share them."""
    record: ErrorRecord
    method: str
    """`fine-tuned`, `borrowed` (a cold start from the global model), `alone` or `baseline`."""
    gap: str = ""
    """At which it was tested."""
    weather: ScoredWeather | None = None
    """What weather it was tested with, if it uses any."""


def at_serving_gap(settings: Settings, meter: Meter, seen: Deliveries, fitted_for: timedelta | None = None) -> Settings:
    """The settings with one meter's gap stated. Without a day or a start, its forecast follows its readings."""
    if settings.live.day or settings.live.start:
        return with_gap(settings, serving_gap(meter, settings, seen, fitted_for))
    return with_gap(settings, meter.step * task_for(meter, settings.forecast).gap_steps)


def fit_and_test(meter: Meter, priors: GlobalModels, settings: Settings) -> tuple[Member, Model | None]:
    """The member, and its evaluation model, unless the meter is too short for a test period.

    A baseline takes the place of a model that is clearly worse than it on the test period.
    """
    if not meter.load.notna().any():
        raise NotEnoughHistoryError("The meter holds no readings to fit on.")
    past = before_test(meter, settings.split)
    with suppress(NotEnoughHistoryError):
        evaluated, served, method = _fit(past, meter, priors, settings)
        member = tested_member(served, evaluated, method, meter, settings)
        errors = {name: each["rmse"] or 0.0 for name, each in member.scores.items()}
        if errors[evaluated.name] > min(errors.values()):
            backtest = recent_contest(meter, None, evaluated, len(past))
            if baseline_takes_over(backtest, backtest, settings.promotion).passed:
                reason = f"it did clearly better than {evaluated.name} on the test period"
                return baseline_member(backtest.best_baseline, reason, meter, settings)
        return member, evaluated
    reason = why_no_network(history_to_fit(meter, settings.forecast)) or "too few readings are left to test a model on"
    served = baseline_model(meter, settings, reason)
    return Member(served, {}, served.name, pd.DataFrame(columns=COLUMNS), ErrorRecord(), "baseline"), None


def fit_member(meter: Meter, priors: GlobalModels, settings: Settings) -> Member:
    return fit_and_test(meter, priors, settings)[0]


def baseline_member(name: str, reason: str, meter: Meter, settings: Settings) -> tuple[Member, Model]:
    """A baseline as the member, and its evaluation model."""
    evaluated = baseline_model(before_test(meter, settings.split), settings, reason, name)
    served = baseline_model(meter, settings, reason, name)
    return tested_member(served, evaluated, "baseline", meter, settings), evaluated


def tested_member(served: Model, evaluated: Model, method: str, meter: Meter, settings: Settings) -> Member:
    """Score `evaluated` on the readings that follow its fit, at the gap and with the weather that serving has."""
    meter, history = evaluated.prepare(meter)
    task, start = history.task, meter.position(evaluated.manifest.fitted_until)
    gap = task_for(meter, settings.forecast).gap_steps
    stride = task.stride * (1 + (len(meter) - start) // task.stride // MOST_ORIGINS)
    origins = np.arange(len(meter) - stride, max(start - 1, gap), -stride)[::-1]
    windows = whole_horizon(history, origins, serves_without_weather(evaluated, meter), gap)
    table = tested_forecasts(evaluated, meter, windows) if len(origins) else None
    if table is None or table["actual"].isna().all():
        raise NotEnoughHistoryError("The test period holds no readings.")
    forecasts = {evaluated.name: table["forecast"]} | {name: table[name] for name in BASELINES}
    found = {name: scores(table["actual"].to_numpy(), each.to_numpy()) for name, each in forecasts.items()}
    # The monitor allows for missing weather itself, so the errors that it expects are those with weather.
    usual = tested_forecasts(evaluated, meter, replace(windows, blind=False)) if windows.blind else table
    record = record_from(scored_rows(meter, usual, history.flags, task=task), meter)
    return Member(
        served,
        found,
        evaluated.name,
        table[COLUMNS],
        ErrorRecord(days=record.days[-RECORD_DAYS:]),
        method="baseline" if served.name in BASELINES else method,
        gap=format_gap(gap * meter.step),
        weather=scored_weather(evaluated.name, windows),
    )


def has_enough_history(meter: Meter, model: Model, settings: Settings) -> bool:
    """Whether the meter was too short for a network of its own when `model` was fitted, and no longer is."""

    def is_short(readings: Meter) -> bool:
        try:
            return bool(why_no_network(history_to_fit(before_test(readings, settings.split), settings.forecast)))
        except NotEnoughHistoryError:
            return True

    then = meter.until(model.manifest.fitted_until)
    return bool(then.load.count()) and is_short(then) and not is_short(meter)


def _fit(past: Meter, meter: Meter, global_models: GlobalModels, settings: Settings) -> tuple[Model, Model, str]:
    """A model of `past`, the same kind of model of `meter`, and how they were made."""
    from evoload.training.fleet.adapting import cold_start, fine_tune

    history = history_to_fit(past, settings.forecast)
    shared, short = global_models.for_task(history.task), why_no_network(history)
    readings = history.actual[~np.isnan(history.actual)]
    if settings.model.is_named:
        tested = fit_with(past, settings, silent)
    elif not short and shared:
        return *fine_tune(past, meter, global_models, shared, settings), "fine-tuned"
    elif not short:
        tested = train_model(past, [Architecture()], settings, silent)
    elif shared and shared.donors > 1 and len(readings) >= LEAST_DAYS * history.task.day_steps and np.ptp(readings):
        return (
            cold_start(past, global_models, shared, settings),
            cold_start(meter, global_models, shared, settings),
            "borrowed",
        )
    else:
        tested = baseline_model(past, settings, f"before the test period, {short}")
    return tested, fit_again(tested.manifest, meter, settings, silent), "alone"
