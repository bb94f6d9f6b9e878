"""What a pipeline run measured. It is stored as reports/metrics.json."""

from typing import Literal

from pydantic import BaseModel

from evoload.evaluation.backtest import Backtest
from evoload.evaluation.metrics import Scores
from evoload.evaluation.verdict import against_text
from evoload.models.baselines import ALL_BASELINES
from evoload.models.blend import NAME
from evoload.wording import number

WITHOUT_WEATHER = "evoload_no_weather_forecast"
"""The same model, when the inputs known ahead are missing for the horizon."""

_LEAST_P = 0.001


class Period(BaseModel):
    start: str
    end: str


class FoldScores(Period):
    scores: dict[str, Scores]


class Registration(BaseModel):
    """What became of the run's model in the registry."""

    version: int
    promoted: bool
    reason: str
    champion_version: int | None
    """None where the run was an experiment, and no champion suits it."""
    champion_model: str
    superseded: bool = False
    """Whether that champion came after the run, so that the run's scores are not of it."""


class Significance(BaseModel):
    """The Diebold-Mariano test on the test period. The statistic is negative where the model beat the baseline."""

    baseline: str
    statistic: float | None
    p_value: float | None


class RunSummary(BaseModel):
    format_version: Literal[1] = 1
    winner: str
    test: dict[str, Scores]
    test_period: Period
    coverage_pct: dict[str, float]
    """The share of the test period's readings inside the 80% and 90% intervals."""
    promotion: dict[str, Scores]
    promotion_period: Period
    cross_validation: dict[str, FoldScores]
    registry: Registration
    data_hash: str
    git_commit: str
    notes: tuple[str, ...]
    test_measures: dict[str, Scores] = {}
    """Every measure of a point forecast, where `test` has four."""
    pinball: dict[str, float] = {}
    """The loss of each quantile on the test period, in kW."""
    significance: Significance | None = None


def significance_of(test: Backtest, name: str = NAME) -> Significance:
    found = test.significance(name, over=test.best_baseline)
    return Significance(baseline=test.best_baseline, statistic=found.statistic, p_value=found.p_value)


def against_best_baseline(scores: dict[str, Scores], name: str = NAME) -> str:
    """For example 'RMSE 0.52 kW, 8.1% under the best baseline (week_mean, 0.57 kW)'."""
    rmse = {model: float(each["rmse"] or 0.0) for model, each in scores.items()}
    best = min((each for each in ALL_BASELINES if each in rmse), key=rmse.__getitem__)
    gain = 1 - rmse[name] / rmse[best] if rmse[best] else 0.0
    return f"RMSE {number(rmse[name])} kW, {against_text(gain)} the best baseline ({best}, {number(rmse[best])} kW)"


def chance_text(p_value: float | None) -> str:
    """For example 'p = 0.032'."""
    if p_value is None:
        return "no p-value can be given"
    return f"p = {p_number(p_value)}" if p_value >= _LEAST_P else f"p {p_number(p_value)}"


def p_number(p_value: float | None) -> str:
    return "" if p_value is None else f"{p_value:.3f}" if p_value >= _LEAST_P else f"< {_LEAST_P}"
