"""Who should serve: the challenger, the champion, or a baseline."""

from dataclasses import replace

import numpy as np

from evoload.config.settings import PromotionSettings
from evoload.evaluation.backtest import Backtest, beside_baselines, run_backtest
from evoload.evaluation.distribution import normal_scores, values_at
from evoload.evaluation.metrics import mean_pinball
from evoload.evaluation.quantiles import LEVELS
from evoload.evaluation.verdict import Verdict, against_text, beats_baselines
from evoload.features.windows import Windows, whole_horizon
from evoload.forecasting.fallback import input_is_broken
from evoload.forecasting.model import Model
from evoload.meter.meter import Meter
from evoload.meter.quality import GOOD, find_flags
from evoload.models.baselines import ALL_BASELINES
from evoload.site.outcomes import Keep, Promote, PromotionVerdict, UseBaseline

CHAMPION = "champion"
_ORIGINS_A_DAY = 4
_OUTLIER = 3.0
_BAND_MARGIN = 0.1
"""A smaller difference in pinball loss is within the noise of a week."""
_TAKEOVER_DAYS, _TAKEOVER_GAIN, _TAKEOVER_SIGN_Z = 14, 0.10, 1.5


def same_task(one: Model, other: Model) -> bool:
    """A champion made for another step, horizon, gap or calendar cannot give the forecast that is now asked for."""
    return one.manifest.frame.same_task(other.manifest.frame)


def contest(meter: Meter, challenger: Model, champion: Model | None, start: int, end: int) -> Backtest:
    """Score the models and the baselines between two positions, on readings that neither model was fitted on.

    The champion is left out if it was fitted on the whole period.
    """
    history = challenger.prepare(meter)[1]
    task = history.frame
    if champion is not None:
        unseen = max(start, meter.position(champion.manifest.fitted_until))
        if np.sum(~np.isnan(history.scored[unseen:end])) >= min(task.day_steps, (end - start) // 2):
            backtest = run_backtest(history, [challenger.forecaster], unseen, end)
            windows = replace(backtest.windows, history=champion.prepare(meter)[1])
            backtest.forecasts[CHAMPION] = champion.forecaster.predict(windows)
            return _with_pinball(backtest, meter, (challenger, backtest.windows), (champion, windows))
    return run_backtest(history, [challenger.forecaster], start, end)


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
    if has_champion and not compared and not newer_data:
        return Keep("the champion was fitted on the promotion period, so the two cannot be compared")
    if not np.isfinite(backtest.forecasts[challenger]).all():
        skill = Verdict(False, "its forecasts are not all finite")
    elif challenger in ALL_BASELINES:
        skill = Verdict(True, f"it is the {challenger} baseline")
    else:
        skill = beats_baselines(backtest, challenger, rule.min_gain)
    if not skill.passed:
        holds = compared and backtest.rmse(CHAMPION) <= backtest.rmse(backtest.best_baseline)
        return Keep(skill.reason) if holds else UseBaseline(skill.reason)
    if not compared:
        why = "the champion was fitted on other data" if has_champion else "there is no champion for this task"
        return Promote(f"{skill.reason}, and {why}")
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


def recent_contest(meter: Meter, challenger: Model | None, champion: Model, start: int) -> Backtest:
    """Score from position `start` to the meter's end, on sound readings. A short period gets several origins a day."""
    history = champion.prepare(meter)[1]
    stride = min(history.frame.horizon_steps, max(history.frame.day_steps // _ORIGINS_A_DAY, 1))
    windows = whole_horizon(history, np.arange(max(start, history.frame.gap_steps + 1), len(meter), stride))
    if not (broken := input_is_broken(windows)).all():  # there the fallback serves, whoever is champion
        windows = windows.rows(~broken)
    forecasts = {CHAMPION: champion.forecaster.predict(windows)}
    if challenger is None:
        return beside_baselines(windows, find_flags(meter) == GOOD, forecasts)
    own = replace(windows, history=challenger.prepare(meter)[1])
    forecasts = {challenger.name: challenger.forecaster.predict(own)} | forecasts
    backtest = beside_baselines(windows, find_flags(meter) == GOOD, forecasts)
    return _with_pinball(backtest, meter, (challenger, own), (champion, windows))


def _with_pinball(
    backtest: Backtest, meter: Meter, challenger: tuple[Model, Windows], champion: tuple[Model, Windows]
) -> Backtest:
    """With the loss of the bands that each of the two would have served."""
    losses = {}
    for name, (model, windows) in {challenger[0].name: challenger, CHAMPION: champion}.items():
        offsets = values_at(model.serving.offsets(meter, windows), normal_scores(LEVELS.values()))
        quantiles = np.clip(backtest.forecasts[name][..., None] + offsets, model.manifest.floor, None)
        losses[name] = mean_pinball(backtest.actual, quantiles, LEVELS.values())
    return replace(backtest, pinball=losses)


def decide_retrained(backtest: Backtest, challenger: str, rule: PromotionSettings) -> PromotionVerdict:
    """`decide`, for a model that serves just as it was scored. A baseline needs weeks: see `baseline_takes_over`."""
    if challenger in ALL_BASELINES:
        return Keep("it found no network with skill over the baselines, or had too few readings to try one")
    return decide(backtest, challenger, rule)


def baseline_takes_over(weeks: Backtest, latest: Backtest, rule: PromotionSettings) -> Verdict:
    """Whether the best baseline has beaten the champion clearly, on most days of some weeks, and still does."""
    best, task = weeks.best_baseline, weeks.windows.history.frame
    days = len(np.unique(weeks.windows.targets[~np.isnan(weeks.actual)])) / task.day_steps
    gain = weeks.gain(best, over=CHAMPION)
    clear = gain.share >= max(_TAKEOVER_GAIN, rule.min_gain) and gain.sign_z >= _TAKEOVER_SIGN_Z
    passed = days >= _TAKEOVER_DAYS and clear and latest.gain(best, over=CHAMPION).share > rule.min_gain
    return Verdict(
        passed, f"its RMSE over {days:.0f} days was {against_text(gain.share)} that of the model that served"
    )


def _on_calm_days(backtest: Backtest) -> Backtest:
    """Without the days on which even the best forecaster erred several times as much as on its median day."""
    used = ~np.isnan(backtest.actual)
    days = np.unique(backtest.windows.targets[used] // backtest.windows.history.frame.day_steps, return_inverse=True)[1]
    squares = [np.bincount(days, ((backtest.actual - each) ** 2)[used]) for each in backtest.forecasts.values()]
    best = np.sqrt(np.fmin.reduce(squares) / np.bincount(days))
    actual = backtest.actual.copy()
    actual[used] = np.where((best <= _OUTLIER * np.median(best))[days], actual[used], np.nan)
    return replace(backtest, actual=actual)
