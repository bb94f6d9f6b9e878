"""Who should serve: the challenger, the champion, or a baseline."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from evoload.core.config.settings import PromotionSettings, Settings
from evoload.core.errors import SettingsError
from evoload.evaluation.backtest import Backtest, beside_baselines, daily_windows
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import mean_pinball
from evoload.evaluation.quantiles import LEVELS
from evoload.evaluation.verdict import Verdict, against_text, beats_baselines
from evoload.features.windows import Windows, whole_horizon
from evoload.meter.meter import Meter
from evoload.meter.quality import GOOD, find_flags
from evoload.models.distribution.knots import normal_scores, values_at
from evoload.models.fallback import input_is_broken
from evoload.models.model import Model
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.drift import WATCHED_DAYS
from evoload.site.outcomes import Keep, Promote, PromotionVerdict, UseBaseline

CHAMPION = "champion"
_ORIGINS_A_DAY = 4
_OUTLIER = 3.0
_BAND_MARGIN = 0.1
"""A smaller difference in pinball loss is within the noise of a week."""
_CLEAR_GAIN = 0.10
"""A share of the RMSE that the noise of a few weeks does not explain."""
TAKEOVER_DAYS, _TAKEOVER_SIGN_Z = 14, 1.5


def with_calendar(model: Model, settings: Settings) -> Model:
    """The model with the holidays, closures and excluded days of the settings. They hold at once, with no new fit."""
    if (task := model.manifest.task).excluded != (spans := settings.forecast.excluded):
        model = Model(
            model.manifest.model_copy(update={"task": task.model_copy(update={"excluded": spans})}), model.files
        )
    with suppress(SettingsError):  # an unknown country is an alert, and the model keeps its own
        return model.with_calendar(settings.forecast.country, settings.forecast.closures)
    return model.with_calendar(model.manifest.task.country or "none", settings.forecast.closures)


def contest(meter: Meter, challenger: Model, champion: Model | None, start: int, end: int) -> Backtest:
    """Score the models and the baselines between two positions, on readings that neither model was fitted on.

    The champion is left out if it was fitted on the whole period.
    """
    history, models = challenger.prepare(meter)[1], {challenger.name: challenger}
    if champion is not None:
        unseen = max(start, meter.position(champion.manifest.fitted_until))
        if np.sum(~np.isnan(history.scored[unseen:end])) >= min(history.task.day_steps, (end - start) // 2):
            start, models[CHAMPION] = unseen, champion
    return score_as_served(meter, models, *daily_windows(history, start, end))


def recent_contest(meter: Meter, challenger: Model | None, champion: Model | None, start: int) -> Backtest:
    """Score from position `start` to the meter's end, on sound readings. A short period gets several origins a day."""
    models = ({challenger.name: challenger} if challenger else {}) | ({CHAMPION: champion} if champion else {})
    history = next(iter(models.values())).prepare(meter)[1]
    stride = min(history.task.horizon_steps, max(history.task.day_steps // _ORIGINS_A_DAY, 1))
    windows = whole_horizon(history, np.arange(max(start, history.task.gap_steps + 1), len(meter), stride))
    if not (broken := input_is_broken(windows)).all():  # there the fallback serves, whoever is champion
        windows = windows.rows(~broken)
    return score_as_served(meter, models, windows, find_flags(meter) == GOOD)


def score_as_served(meter: Meter, models: dict[str, Model], windows: Windows, allowed: np.ndarray) -> Backtest:
    """Score models beside the baselines, all at the gap of `windows`, and with the weather that serving has.

    `windows` lie on the first model's history. Where there are two models, their bands are scored too.
    """
    windows = replace(windows, blind=any(serves_without_weather(model, meter) for model in models.values()))
    first, *others = models
    own = {first: windows} | {name: replace(windows, history=models[name].prepare(meter)[1]) for name in others}
    backtest = beside_baselines(windows, allowed, {name: models[name].serving.predict(own[name]) for name in models})
    if not others:
        return backtest
    losses = {}
    for name, model in models.items():
        offsets = values_at(model.serving.offsets(meter, own[name]), normal_scores(LEVELS.values()))
        quantiles = np.clip(backtest.forecasts[name][..., None] + offsets, model.manifest.floor, None)
        losses[name] = mean_pinball(backtest.actual, quantiles, LEVELS.values())
    return replace(backtest, pinball=losses)


def decide_refitted(
    backtest: Backtest, challenger: Model, champion: Model | None, rule: PromotionSettings, read_until: datetime
) -> PromotionVerdict:
    """`decide`, for a model that was fitted anew on readings that end at `read_until`.

    Where those end later than the champion's did, a draw is enough. Where they end earlier, it takes a clear gain. A
    challenger that is made for another gap or zone is what the site now needs, so only a clear loss stops it.
    """
    name, fitted_until = challenger.name, champion.manifest.fitted_until if champion else read_until
    verdict = decide(backtest, name, rule, has_champion=champion is not None, newer_data=read_until > fitted_until)
    if champion is None or CHAMPION not in backtest.forecasts or not np.isfinite(backtest.rmse(CHAMPION)):
        return verdict
    gain = backtest.gain(name, over=CHAMPION).share
    against = f"its RMSE of {backtest.rmse(name):.4g} kW is {against_text(gain)} the champion's"
    if isinstance(verdict, Promote) and read_until < fitted_until and gain < _CLEAR_GAIN:
        return Keep(f"{against}, and as its readings end earlier, a gain of {_CLEAR_GAIN:.0%} is required")
    is_needed = not challenger.manifest.task.same_timing(champion.manifest.task)
    if isinstance(verdict, Keep) and is_needed and gain > -_CLEAR_GAIN and _skill(backtest, name, rule).passed:
        return Promote(f"{against}, and it is made for the site's present gap and zone")
    return verdict


def decide(
    backtest: Backtest, challenger: str, rule: PromotionSettings, *, has_champion: bool = True, newer_data: bool = False
) -> PromotionVerdict:
    """The one rule of promotion: a challenger must beat the baselines and the champion, and not only on outlier days.

    Where the backtest has pinball losses, clearly worse bands undo a small gain, and clearly better ones settle a draw.

    Args:
        backtest: Forecasts of readings that neither was fitted on: the challenger's, the baselines', and the
            champion's if it could take part.
        challenger: The name of its forecasts there.
        rule: The least gain that counts.
        has_champion: Whether there is a champion for this task.
        newer_data: Whether what would serve has been fitted on later readings than the challenger that was scored, and
            than the champion. A draw is then enough.

    Returns:
        `Promote`, `Keep`, or `UseBaseline` where neither beats the best baseline. Each has its reason.
    """
    compared = CHAMPION in backtest.forecasts
    if has_champion and not compared:
        return Keep("the champion was fitted on the promotion period, so the two cannot be compared")
    skill = _skill(backtest, challenger, rule)
    if not skill.passed:
        holds = compared and backtest.rmse(CHAMPION) <= backtest.rmse(backtest.best_baseline)
        return Keep(skill.reason) if holds else UseBaseline(skill.reason)
    if not compared:
        return Promote(f"{skill.reason}, and there is no champion for this task")
    gain = backtest.gain(challenger, over=CHAMPION).share if np.isfinite(backtest.rmse(CHAMPION)) else 1.0
    against = f"its RMSE of {backtest.rmse(challenger):.4g} kW is {against_text(gain)} the champion's"
    both, is_better = f"{against}, and {skill.reason.removeprefix('its RMSE is ')}", gain > 0 and gain >= rule.min_gain
    if backtest.pinball.get(CHAMPION) and challenger in backtest.pinball:
        band_gain = 1 - backtest.pinball[challenger] / backtest.pinball[CHAMPION]
        bands = f"the pinball loss of its bands is {against_text(band_gain)} the champion's"
        if gain >= -rule.min_gain and -band_gain > max(_BAND_MARGIN, 2 * gain):
            return Keep(f"{against}, but {bands}")
        both += f"; {bands}"
        if not is_better and gain >= 0 and band_gain >= max(_BAND_MARGIN, rule.min_gain):
            return Promote(both)
    if is_better and not _on_calm_days(backtest).gain(challenger, over=CHAMPION).share < -rule.min_gain * newer_data:
        return Promote(both)
    if is_better:
        return Keep(f"{against}, but only through days on which both were far off")
    if newer_data and gain >= -rule.min_gain:
        return Promote(f"{both}; it has newer data")
    return Keep(f"{against}, and a gain of {rule.min_gain:.1%} is required")


def _skill(backtest: Backtest, name: str, rule: PromotionSettings) -> Verdict:
    if not np.isfinite(backtest.forecasts[name]).all():
        return Verdict(False, "its forecasts are not all finite")
    if name in ALL_BASELINES:
        return Verdict(True, f"it is the {name} baseline")
    return beats_baselines(backtest, name, rule.min_gain)


def decide_retrained(backtest: Backtest, challenger: str, rule: PromotionSettings) -> PromotionVerdict:
    """`decide`, for a model that serves just as it was scored. A baseline needs weeks: see `baseline_takes_over`."""
    if challenger in ALL_BASELINES:
        return Keep("it found no network with skill over the baselines, or had too few readings to try one")
    return decide(backtest, challenger, rule)


def last_weeks(meter: Meter, champion: Model) -> Backtest:
    """The champion beside the baselines, on those of the monitor's weeks that it was not fitted on."""
    watched = len(meter) - WATCHED_DAYS * champion.manifest.task.day_steps
    return recent_contest(meter, None, champion, max(meter.position(champion.manifest.fitted_until), watched))


def baseline_takes_over(weeks: Backtest, latest: Backtest, rule: PromotionSettings) -> Verdict:
    """Whether the best baseline has beaten the champion clearly, on most days of some weeks, and still does."""
    best, task = weeks.best_baseline, weeks.windows.history.task
    days = len(np.unique(weeks.windows.targets[~np.isnan(weeks.actual)])) / task.day_steps
    gain = weeks.gain(best, over=CHAMPION)
    clear = gain.share >= max(_CLEAR_GAIN, rule.min_gain) and gain.sign_z >= _TAKEOVER_SIGN_Z
    passed = days >= TAKEOVER_DAYS and clear and latest.gain(best, over=CHAMPION).share > rule.min_gain
    return Verdict(
        passed, f"its RMSE over {days:.0f} days was {against_text(gain.share)} that of the model that served"
    )


def _on_calm_days(backtest: Backtest) -> Backtest:
    """Without the days on which even the best forecaster erred several times as much as on its median day."""
    used = ~np.isnan(backtest.actual)
    days = np.unique(backtest.windows.targets[used] // backtest.windows.history.task.day_steps, return_inverse=True)[1]
    squares = [np.bincount(days, ((backtest.actual - each) ** 2)[used]) for each in backtest.forecasts.values()]
    best = np.sqrt(np.fmin.reduce(squares) / np.bincount(days))
    actual = backtest.actual.copy()
    actual[used] = np.where((best <= _OUTLIER * np.median(best))[days], actual[used], np.nan)
    return replace(backtest, actual=actual)
