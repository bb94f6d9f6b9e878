"""Who should serve: the challenger, the champion, or a baseline."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from evoload.config.settings import PromotionSettings
from evoload.evaluation.backtest import Backtest, run_backtest
from evoload.evaluation.verdict import against_text, beats_baselines
from evoload.forecasting.model import Model
from evoload.meter.meter import Meter
from evoload.models.baselines import BASELINES

_CHAMPION = "champion"


@dataclass(frozen=True)
class Decision:
    winner: Literal["challenger", "champion", "baseline"]
    reason: str


def same_task(one: Model, other: Model) -> bool:
    """A champion made for another step, horizon or calendar cannot give the forecast that is now asked for."""
    inputs = {"known_ahead", "sensors"}
    return one.manifest.frame.model_dump(exclude=inputs) == other.manifest.frame.model_dump(exclude=inputs)


def contest(meter: Meter, challenger: Model, champion: Model | None, start: int, end: int) -> Backtest:
    """Score the models and the baselines between two positions, on readings that neither model was fitted on.

    The champion is left out if it was fitted on the whole period.
    """
    history = challenger.prepare(meter)[1]
    frame = history.frame
    if champion is not None:
        unseen = max(start, meter.position(champion.manifest.fitted_until))
        if np.sum(~np.isnan(history.actual[unseen:end])) >= min(frame.day_steps, (end - start) // 2):
            backtest = run_backtest(history, [challenger.forecaster], unseen, end)
            windows = replace(backtest.windows, history=champion.prepare(meter)[1])
            return replace(backtest, forecasts=backtest.forecasts | {_CHAMPION: champion.forecaster.predict(windows)})
    return run_backtest(history, [challenger.forecaster], start, end)


def judge(
    backtest: Backtest, challenger: str, rule: PromotionSettings, *, has_champion: bool, newer_data: bool
) -> Decision:
    """A challenger must beat the baselines, then the champion. With newer data behind it, a draw is enough."""
    compared = _CHAMPION in backtest.forecasts
    if has_champion and not compared and not newer_data:
        return Decision("champion", "the champion was fitted on the promotion period, so the two cannot be compared")
    if challenger in BASELINES:
        skill = f"it is the {challenger} baseline"
    else:
        verdict = beats_baselines(backtest, challenger, rule.min_gain)
        skill = verdict.reason
        if not verdict.passed:
            if compared and backtest.rmse(_CHAMPION) <= backtest.rmse(backtest.best_baseline):
                return Decision("champion", skill)
            return Decision("baseline", skill)
    if not compared:
        why = "the champion was fitted on other data" if has_champion else "there is no champion for this task"
        return Decision("challenger", f"{skill}, and {why}")
    gain = backtest.gain(challenger, over=_CHAMPION).share
    against = f"its RMSE is {against_text(gain)} the champion's"
    if gain > 0 and gain >= rule.min_gain:
        return Decision("challenger", f"{skill}; {against}")
    if newer_data and gain >= -rule.min_gain:
        return Decision("challenger", f"{skill}; {against}, and it has newer data")
    return Decision("champion", f"{against}, and a gain of {rule.min_gain:.1%} is required")
