"""Fitting a model for a horizon of over a week. It is validated by forecasts from past dates, each fitted before it."""

from dataclasses import replace

import numpy as np

from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.verdict import beats_baselines, wins_most_days
from evoload.features.history import History, fill_from_past
from evoload.features.seasonal import lead_band
from evoload.features.windows import Windows
from evoload.models.additive.calendar_terms import SEASONS_FROM_DAYS
from evoload.models.additive.model import Additive, fit_additive
from evoload.models.additive.weather_terms import channels_of
from evoload.models.architecture import Weights, weights_from_bytes, weights_to_bytes
from evoload.models.blend import NAME
from evoload.models.distribution.intervals import error_sizes
from evoload.models.distribution.knots import conformal_quantiles
from evoload.models.manifest import LONG_RANGE_FILE, LateModel, LongRangeRecord, Manifest
from evoload.models.model import Model
from evoload.models.scenarios import ERROR_HOURS, LongRange
from evoload.training.baseline import fit_baseline
from evoload.training.common import FitInput, amended

_LEAST_DAYS, _ENOUGH_DAYS = 42, 360
_CUTS, _ORIGINS_A_CUT = 6, 4
_VALIDATED_DAYS = 730
_CLIMATE_YEARS = 20
_GROWTH_A_BAND = 1.1
"""Of the error, where the history is too short to measure it that far ahead."""
_NEAR_MISS = 1.05
"""This multiple of the baseline's RMSE passes, as validation has few independent periods and less history."""
_LABEL = "forecasting from past dates"


def _check_history(history: History) -> None:
    task = history.task
    days, horizon = np.sum(~np.isnan(history.scored)) / task.day_steps, task.horizon_steps / task.day_steps
    if days < (needed := np.clip(2 * horizon, _LEAST_DAYS, _ENOUGH_DAYS)):
        raise NotEnoughHistoryError(
            f"There are {days:.0f} days of readings to fit on, and a horizon of {horizon:.0f} days needs {needed:.0f}. "
            "Add more history, or use a shorter horizon."
        )


def fit_long_range(work: FitInput) -> Model:
    """The additive model on all the readings; or a baseline, if that was clearly better on validation."""
    _check_history(work.history)
    validation, errors = _validate(work)
    notes, best = _notes(validation), validation.best_baseline
    if not (verdict := beats_baselines(validation, NAME, work.settings.promotion.min_gain)).passed:
        if not wins_most_days(validation, NAME) and validation.rmse(NAME) > _NEAR_MISS * validation.rmse(best):
            return fit_baseline(work, f"the model showed no skill on validation: {verdict.reason}", best)
        notes.append(f"On validation the model was no clear gain: {verdict.reason}.")
    manifest = work.manifest(NAME, validation, forecaster=LongRangeRecord(), notes=notes)
    model = _assembled(work, manifest, _own_error(validation.windows, errors))
    return amended(model, late=LateModel(forecaster=LongRangeRecord(), calibration=manifest.calibration))


def _validate(work: FitInput) -> tuple[Backtest, np.ndarray]:
    """Forecasts from past dates, and the errors that they would have had with the weather that came."""
    history, progress = work.history, work.progress
    task, windows, forecasts, errors = history.task, [], [], []
    cuts = _cuts(history)
    for number, (cut, end) in enumerate(zip(cuts, [*cuts[1:], len(history)], strict=True)):
        progress(_LABEL, number, len(cuts))
        model = _fit(work, cut)
        origins = np.unique(
            cut + np.linspace(0, (end - cut - 1) // task.day_steps, _ORIGINS_A_CUT, False).astype(int) * task.day_steps
        )
        windows.append(some := Windows(history, origins, np.tile(task.leads, (len(origins), 1)), blind=True))
        forecasts.append(LongRange(model, None).predict(some))
        with_weather = model.known_weather(replace(some, blind=False).with_recorded_weather())
        errors.append(
            model.from_kw(some.actual) - model.calendar(history, some.targets) - model.recent(some) - with_weather
        )
    progress(_LABEL, len(cuts), len(cuts))
    origins = np.concatenate([each.origins for each in windows])
    every = Windows(history, origins, np.tile(task.leads, (len(origins), 1)))
    validation = beside_baselines(every, np.ones(len(history), bool), {NAME: np.concatenate(forecasts)})
    return validation, np.concatenate(errors)


def refit_long_range(work: FitInput, model: Model) -> Model:
    """The size of its own error stays as validation found it."""
    weights = weights_from_bytes(model.files[LONG_RANGE_FILE])
    return _assembled(work, model.manifest, {name: each for name, each in weights.items() if name.startswith("error_")})


def _assembled(work: FitInput, manifest: Manifest, error: Weights) -> Model:
    weights = _fit(work, len(work.history)).weights | error
    return Model(manifest.model_copy(update=work.facts()), {LONG_RANGE_FILE: weights_to_bytes(weights)})


def _fit(work: FitInput, end: int) -> Additive:
    """On the readings and the weather before `end`."""
    history = work.history
    weights, day = fit_additive(history, np.ones(end, bool)).weights, history.task.day_steps
    if not weights["mix"].size:
        return Additive(weights)
    channels = channels_of(history.known_ahead[:end], weights)
    present = np.flatnonzero(~np.isnan(channels[:, 0]))
    first, last = max(present[0], end - 366 * _CLIMATE_YEARS * day), present[-1]
    climate = np.nan_to_num(fill_from_past(channels[first : last + 1], day, (1, 365))).astype(np.float32)
    return Additive(
        weights | {"climate": climate, "climate_start": np.array(int(work.meter.load.index[first].timestamp()))}
    )


def _cuts(history: History) -> np.ndarray:
    """Where validation's fits end: over the last two years, and where that can be, after a whole year of readings."""
    task, present = history.task, np.flatnonzero(~np.isnan(history.scored))
    day, days = task.day_steps, len(present) // task.day_steps
    validated = min(days - 365 if days > 365 + 60 else days // 2, max(_VALIDATED_DAYS, days // 3))
    firsts = present[len(present) - day * np.linspace(validated, 0, _CUTS, endpoint=False).astype(int)]
    return np.unique(firsts)


def _own_error(windows: Windows, errors: np.ndarray) -> Weights:
    """Of forecasts that were given the weather that came: how large the errors are, and how long they last."""
    from scipy.optimize import nnls

    used, task, bands = ~np.isnan(errors), windows.history.task, lead_band(windows.leads)
    by_band, by_slot = error_sizes(errors[used], bands[used], windows.slots[used], int(bands[used].max()) + 1)
    first_day = max(int(lead_band(np.array(task.gap_steps + task.day_steps))), 1)
    by_band[:first_day] = np.minimum(by_band[:first_day], by_band.take(first_day, mode="clip"))
    by_band = np.maximum.accumulate(by_band)
    unseen = int(lead_band(np.array(task.reach_steps))) + 1 - len(by_band)
    by_band = np.append(by_band, by_band[-1] * _GROWTH_A_BAND ** np.arange(1, unseen + 1))
    scaled = errors / (by_band[bands] * by_slot[windows.slots])
    knots = conformal_quantiles(scaled[used])
    clipped = np.clip(scaled, knots[0], knots[-1])
    lags = np.unique([0, *np.geomspace(1, max(used.sum(axis=1).max() // 2, 1), 24).astype(int)])
    products = (clipped[:, lag:] * clipped[:, : errors.shape[1] - lag] for lag in lags)
    covariances = [np.nansum(each) / max(np.sum(~np.isnan(each)), 1) for each in products]
    shares = nnls(np.exp(-np.outer(lags * 24 / task.day_steps, 1 / ERROR_HOURS)), np.array(covariances))[0] + 1e-12
    even = (knots - knots[::-1]) / 2  # a bias on validation is no reason to expect the same one again
    return {
        "error_by_band": by_band,
        "error_by_slot": by_slot,
        "error_knots": even,
        "error_shares": shares / shares.sum(),
    }


def _notes(validation: Backtest) -> list[str]:
    history, notes = validation.windows.history, []
    task, days = history.task, np.sum(~np.isnan(history.scored)) / history.task.day_steps
    if days < SEASONS_FROM_DAYS:
        notes.append(
            f"With {days:.0f} days of readings, under a year, the model does not know the seasons. It carries the "
            "latest weeks on, and its bands leave out the change of season."
        )
    elif days < 2 * 365:
        notes.append("With under two years of readings, the bands cannot show how much one year differs from the next.")
    if (reached := validation.windows.leads[~np.isnan(validation.actual)].max() + 1) < task.leads[-1]:
        notes.append(
            f"The history is too short to test this horizon: errors were measured up to {reached / task.day_steps:.0f} "
            "days ahead, and the bands beyond that are a guess."
        )
    return notes
