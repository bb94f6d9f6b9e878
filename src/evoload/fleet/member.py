"""One meter of a fleet: fitted, scored on its test period beside the baselines, and fitted again on all readings."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.config.settings import Settings
from evoload.errors import NotEnoughHistoryError
from evoload.evaluation.metrics import Scores, scores
from evoload.features.enough import why_no_network
from evoload.features.history import history_to_fit
from evoload.features.windows import whole_horizon
from evoload.fleet.global_model import LEAST_DAYS, GlobalModels, before_test
from evoload.fleet.tested import COLUMNS, MOST_ORIGINS, tested_forecasts
from evoload.forecasting.fitting import fit_again, fit_with
from evoload.forecasting.model import Model
from evoload.forecasting.training import baseline_model, train_model
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.baselines import BASELINES
from evoload.monitoring.error_record import RECORD_DAYS, ErrorRecord, record_from, scored_rows
from evoload.progress import silent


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


def fit_and_test(meter: Meter, priors: GlobalModels, settings: Settings) -> tuple[Member, Model | None]:
    """The member, and its evaluation model, unless the meter is too short for a test period."""
    if not meter.load.notna().any():
        raise NotEnoughHistoryError("The meter holds no readings to fit on.")
    past = before_test(meter, settings.split)
    with suppress(NotEnoughHistoryError):
        tested, served, method = _fit(past, meter, priors, settings)
        table, record = _test(tested, meter, len(past))
        forecasts = {tested.name: table["forecast"]} | {name: table[name] for name in BASELINES}
        found = {name: scores(table["actual"].to_numpy(), each.to_numpy()) for name, each in forecasts.items()}
        method = "baseline" if served.name in BASELINES else method
        return Member(served, found, tested.name, table, record, method), tested
    reason = why_no_network(history_to_fit(meter, settings.forecast)) or "too few readings are left to test a model on"
    served = baseline_model(meter, settings, reason)
    return Member(served, {}, served.name, pd.DataFrame(columns=COLUMNS), ErrorRecord(), "baseline"), None


def fit_member(meter: Meter, priors: GlobalModels, settings: Settings) -> Member:
    return fit_and_test(meter, priors, settings)[0]


def has_come_of_age(meter: Meter, model: Model, settings: Settings) -> bool:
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
    from evoload.fleet.adapting import cold_start, fine_tune

    history = history_to_fit(past, settings.forecast)
    shared, short = global_models.for_task(history.frame), why_no_network(history)
    readings = history.actual[~np.isnan(history.actual)]
    if settings.model.is_named:
        tested = fit_with(past, settings, silent)
    elif not short and shared:
        return *fine_tune(past, meter, global_models, shared, settings), "fine-tuned"
    elif not short:
        tested = train_model(past, [Architecture()], settings, silent)
    elif shared and shared.donors > 1 and len(readings) >= LEAST_DAYS * history.frame.day_steps and np.ptp(readings):
        return (
            cold_start(past, global_models, shared, settings),
            cold_start(meter, global_models, shared, settings),
            "borrowed",
        )
    else:
        tested = baseline_model(past, settings, f"before the test period, {short}")
    return tested, fit_again(tested.manifest, meter, settings, silent), "alone"


def _test(model: Model, meter: Meter, start: int) -> tuple[pd.DataFrame, ErrorRecord]:
    meter, history = model.prepare(meter)
    stride = history.frame.stride * (1 + (len(meter) - start) // history.frame.stride // MOST_ORIGINS)
    origins = np.arange(len(meter) - stride, max(start - 1, history.frame.gap_steps), -stride)[::-1]
    table = tested_forecasts(model, meter, whole_horizon(history, origins)) if len(origins) else None
    if table is None or table["actual"].isna().all():
        raise NotEnoughHistoryError("The test period holds no readings.")
    record = record_from(scored_rows(meter, table, history.flags, task=history.frame), meter)
    return table[COLUMNS], ErrorRecord(days=record.days[-RECORD_DAYS:])
