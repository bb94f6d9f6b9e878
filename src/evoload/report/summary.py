"""What a pipeline run measured. It is stored as reports/metrics.json."""

from typing import Any, Literal

from pydantic import BaseModel, model_validator

from evoload.core.durations import parse_gap
from evoload.core.wording import number
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import ALL_BASELINES, best_baseline
from evoload.evaluation.metrics import Scores, gain_over
from evoload.evaluation.verdict import against_text
from evoload.features.windows import Windows
from evoload.migrations.metrics import upgrade_metrics
from evoload.models.blend import NAME

WITHOUT_WEATHER = "evoload_no_weather_forecast"
"""The same model, when the inputs known ahead are missing for the horizon."""

OBSERVED_WEATHER = "evoload_observed_weather"
"""The same model, given the weather that came. It is for comparison, where the site has no weather forecast."""
ScoredWeather = Literal["none", "forecast", "observed"]
"""The weather that a model was scored with: none, kept forecasts, or at least some observations in their place."""

_LEAST_P = 0.001
_WEATHER_TEXT = {
    "none": "with no weather forecast",
    "forecast": "with the weather forecasts as issued",
    "observed": "with observed weather in place of a forecast, which flatters it",
}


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


class SearchScores(BaseModel):
    """The model that one strategy's winner makes, on the test period."""

    winner: str
    inputs: tuple[str, ...]
    work: int
    """Multiply-adds of one forward pass, times training steps, over all its trials."""
    validation_rmse: float | None
    test_rmse: float
    over_first_pct: float
    """How far its test RMSE is above that of the first strategy."""
    margin_pct: float
    """Two standard errors of that, across days. A smaller difference could be chance."""

    def against_first(self, first: str) -> str:
        if not self.over_first_pct and not self.margin_pct:
            return f"the same model as {first}'s"
        luck = "within" if abs(self.over_first_pct) <= self.margin_pct else "beyond"
        return f"{against_text(-self.over_first_pct / 100)} {first}'s, which is {luck} chance (±{self.margin_pct:.1f}%)"


class RunSummary(BaseModel):
    format_version: Literal[2]
    model: str
    """The name of the model that was tested. Its scores are under `evoload` too."""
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
    test_measures: dict[str, Scores]
    """Every measure of a point forecast, where `test` has four."""
    pinball: dict[str, float]
    """The loss of each quantile on the test period, in kW."""
    significance: Significance | None
    gap: str | None
    """At which the test and the promotion were scored."""
    weather: ScoredWeather | None
    """None where the model uses no weather."""
    evoload_version: str | None
    """What made the run, if that is known."""
    searches: dict[str, SearchScores] = {}
    """By strategy. The first one's winner is the run's model."""

    @model_validator(mode="before")
    @classmethod
    def _upgraded(cls, values: dict[str, Any]) -> dict[str, Any]:
        return upgrade_metrics(values)


def scored_weather(model_name: str, windows: Windows) -> ScoredWeather | None:
    """What weather a model's forecasts from these windows had. None if it uses none."""
    task = windows.history.task
    if not task.known_ahead or task.is_long_range or model_name in ALL_BASELINES:
        return None
    if windows.blind:
        return "none"
    return "forecast" if windows.kept_share == 1 else "observed"


def conditions_text(gap: str | None, weather: ScoredWeather | None) -> str:
    """What follows a score, for example ', at a gap of 72h, with no weather forecast'. It may be empty."""
    text = f", at a gap of {gap}" if gap and parse_gap(gap) else ""
    return f"{text}, {_WEATHER_TEXT[weather]}" if weather else text


def significance_of(test: Backtest) -> Significance:
    found = test.significance(NAME, over=test.best_baseline)
    return Significance(baseline=test.best_baseline, statistic=found.statistic, p_value=found.p_value)


def against_best_baseline(scores: dict[str, Scores], name: str = NAME) -> str:
    """For example 'RMSE 0.52 kW, 8.1% under the best baseline (week_mean, 0.57 kW)'."""
    rmse = {model: float(each["rmse"] or 0.0) for model, each in scores.items()}
    best = best_baseline(scores)
    gain = gain_over(rmse[name], rmse[best])
    return f"RMSE {number(rmse[name])} kW, {against_text(gain)} the best baseline ({best}, {number(rmse[best])} kW)"


def chance_text(p_value: float | None) -> str:
    """For example 'p = 0.032'."""
    if p_value is None:
        return "no p-value can be given"
    return f"p = {p_number(p_value)}" if p_value >= _LEAST_P else f"p {p_number(p_value)}"


def p_number(p_value: float | None) -> str:
    return "" if p_value is None else f"{p_value:.3f}" if p_value >= _LEAST_P else f"< {_LEAST_P}"
