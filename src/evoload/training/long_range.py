"""Fitting a model for a horizon of over a week. It is validated by forecasts from past dates, each fitted before it."""

import numpy as np

from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.verdict import beats_baselines, wins_most_days
from evoload.features.history import History, fill_from_past
from evoload.features.windows import Windows
from evoload.models.additive.calendar_terms import SEASONS_FROM_DAYS
from evoload.models.additive.model import fit_additive
from evoload.models.additive.weather_terms import channels_of, choose_weather
from evoload.models.architecture import Weights, weights_to_bytes
from evoload.models.blend import NAME
from evoload.models.daily.covariance import Variances
from evoload.models.daily.process import LEAST_WEATHER, MOST_DAYS
from evoload.models.manifest import LONG_RANGE_FILE, LateModel, LongRangeRecord, Manifest
from evoload.models.model import Model
from evoload.models.scenarios import LongRange, process_at
from evoload.training.baseline import fit_baseline
from evoload.training.common import FitInput

_LEAST_DAYS, _ENOUGH_DAYS = 42, 300
_CUTS, _ORIGINS_A_CUT = 6, 3
_FEW_SCENARIOS = 24
"""Enough for a mean, which is all that validation scores."""
_VALIDATED_DAYS = 730
_TELLING_HORIZONS = 6
"""Validation may overrule the days of earlier years only if it is so many horizons long."""
_CLIMATE_YEARS = 20
_NEAR_MISS = 1.05
"""This multiple of the baseline's RMSE passes, as validation has few independent periods and less history."""
_LABEL = "forecasting from past dates"


def _check_history(history: History) -> None:
    days, horizon = history.scored_days, history.task.horizon_steps / history.task.day_steps
    if days < (needed := np.clip(2 * horizon, _LEAST_DAYS, _ENOUGH_DAYS)):
        raise NotEnoughHistoryError(
            f"There are {days:.0f} days of readings to fit on, and a horizon of {horizon:.0f} days needs {needed:.0f}. "
            "Add more history, or use a shorter horizon."
        )


def fit_long_range(work: FitInput) -> Model:
    """The daily process. A long validation may give the additive model a share, or a baseline its place."""
    _check_history(work.history)
    work, notes = _without_patchy_weather(work)
    history = work.history
    cuts = _cuts(history)
    is_telling = len(history) - cuts[0] >= _TELLING_HORIZONS * history.task.horizon_steps
    validation, share = _validate(work, cuts, is_telling)
    notes, best = notes + _notes(validation), validation.best_baseline
    if is_telling and not (verdict := beats_baselines(validation, NAME, work.settings.promotion.min_gain)).passed:
        if not wins_most_days(validation, NAME) and validation.rmse(NAME) > _NEAR_MISS * validation.rmse(best):
            return fit_baseline(work, f"the model showed no skill on validation: {verdict.reason}", best)
        notes.append(f"On validation the model was no clear gain: {verdict.reason}.")
    return refit_long_range(work, work.manifest(NAME, validation, forecaster=LongRangeRecord(), notes=notes), share)


def _without_patchy_weather(work: FitInput) -> tuple[FitInput, list[str]]:
    """Stale values in place of a missing season would be worse than no weather."""
    history, task = work.history, work.history.task
    read = np.flatnonzero(~np.isnan(history.scored))[-MOST_DAYS * task.day_steps :]
    if not task.known_ahead or (share := np.mean(~np.isnan(history.known_ahead[read, 0]))) >= LEAST_WEATHER:
        return work, []
    plain = FitInput.of(work.meter, task.model_copy(update={"known_ahead": ()}), work.settings, work.progress)
    return plain, [f"{task.known_ahead[0]} covers only {share:.0%} of the readings, so the model does without weather."]


def _validate(work: FitInput, cuts: np.ndarray, tries_additive: bool) -> tuple[Backtest, float]:
    """Forecasts from past dates, and the share of the additive model that made them best."""
    history, progress = work.history, work.progress
    task, windows, daily, additive = history.task, [], [], []
    variances: tuple[Variances, ...] = ()
    for number, (cut, end) in enumerate(zip(cuts, [*cuts[1:], len(history)], strict=True)):
        progress(_LABEL, number, len(cuts))
        weights = _weights(work, cut, tries_additive)
        if number % 3 == 0:
            variances = process_at(history, cut, weights, variances).learned(2).variances
        days = np.linspace(0, (end - cut - 1) // task.day_steps, _ORIGINS_A_CUT if tries_additive else 1, False)
        origins = np.unique(cut + days.astype(int) * task.day_steps)
        windows.append(some := Windows.at_leads(history, origins, task.leads, blind=True))
        daily.append(LongRange(weights, variances, 0, None, _FEW_SCENARIOS).predict(some))
        additive.append(
            LongRange(weights, variances, 1, None, _FEW_SCENARIOS).predict(some) if tries_additive else daily[-1]
        )
    progress(_LABEL, len(cuts), len(cuts))
    origins = np.concatenate([each.origins for each in windows])
    every, forecast = Windows.at_leads(history, origins, task.leads), np.concatenate(daily)
    errors, moves = every.actual - forecast, np.concatenate(additive) - forecast
    share = np.nansum(errors * moves) / max(np.sum(moves[~np.isnan(errors)] ** 2), 1e-12)
    # As in the blend, validation tells a useless member from a good one, but not the best from the second best.
    share = round(float(np.clip(share, 0, 1) + 0.5) / 2, 2) if share > 0 else 0.0
    return beside_baselines(every, np.ones(len(history), bool), {NAME: forecast + share * moves}), share


def refit_long_range(work: FitInput, manifest: Manifest, share: float) -> Model:
    """Fit on all the readings. The additive model keeps the `share` that validation gave it."""
    end = len(work.history)
    weights = _weights(work, end, share > 0)
    variances = process_at(work.history, end, weights).learned().variances
    record = LongRangeRecord(variances=tuple(map(dict, variances)), additive_share=share)
    forecasters = {"forecaster": record, "late": LateModel(forecaster=record, calibration=manifest.calibration)}
    return Model(manifest.model_copy(update=work.facts() | forecasters), {LONG_RANGE_FILE: weights_to_bytes(weights)})


def _weights(work: FitInput, end: int, with_additive: bool) -> Weights:
    """From the readings and the weather before `end`."""
    history, day = work.history, work.history.task.day_steps
    if with_additive:
        weights = fit_additive(history, np.ones(end, bool)).weights
    else:
        known = np.flatnonzero(~np.isnan(history.scored[:end]))
        weights = choose_weather(history, known, history.scored[known])
    if not weights["mix"].size:
        return weights
    channels = channels_of(history.known_ahead[:end], weights)
    present = np.flatnonzero(~np.isnan(channels[:, 0]))
    first, last = max(present[0], end - 366 * _CLIMATE_YEARS * day), present[-1]
    climate = np.nan_to_num(fill_from_past(channels[first : last + 1], day, (1, 365))).astype(np.float32)
    return weights | {"climate": climate, "climate_start": np.array(int(work.meter.load.index[first].timestamp()))}


def _cuts(history: History) -> np.ndarray:
    """Where validation's fits end: over the last two years, and where that can be, after a whole year of readings."""
    task, present = history.task, np.flatnonzero(~np.isnan(history.scored))
    day, days = task.day_steps, len(present) // task.day_steps
    validated = min(days - 365 if days > 365 + 60 else days // 2, max(_VALIDATED_DAYS, days // 3))
    firsts = present[len(present) - day * np.linspace(validated, 0, _CUTS, endpoint=False).astype(int)]
    return np.unique(firsts)


def _notes(validation: Backtest) -> list[str]:
    history = validation.windows.history
    days = np.ptp(np.flatnonzero(~np.isnan(history.scored))) / history.task.day_steps
    if days < SEASONS_FROM_DAYS:
        return [f"With {days:.0f} days of readings, under a year, the model does not know all the seasons."]
    if days < 2 * SEASONS_FROM_DAYS:
        return [
            "With under two years of readings, the model cannot see how this site's years differ. Its bands go by how "
            "those of other buildings do."
        ]
    return []
