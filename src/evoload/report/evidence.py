"""What is known of a model's errors, and on which readings it was measured."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import Backtest, backtest, beside_baselines
from evoload.evaluation.baselines import best_baseline
from evoload.evaluation.metrics import Scores, coverage_pct, gain_over, mean_pinball
from evoload.evaluation.quantiles import BANDS, LEVELS
from evoload.features.history import History
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.fallback import weather_notes
from evoload.models.model import Model
from evoload.report.summary import WITHOUT_WEATHER, RunSummary
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.error_record import after_a_day

# Without a test period, the model is replayed over the last four weeks, or over four months of a daily meter.
_REPLAYED_DAYS = 28
_REPLAYED_DAILY_STEPS = 120
_MOST_REPLAYED_FORECASTS = 1500
_FEWEST_UNSEEN_DAYS = 14
"""With so many days of readings since the fit, they alone are replayed, and make a fair test."""


@dataclass(frozen=True)
class Evidence:
    kind: Literal["test", "unseen", "fitted"]
    """What `backtest` covers: a pipeline's test period, readings since the fit, or readings that were fitted on."""
    name: str
    """The model that was scored."""
    scores: dict[str, Scores]
    """Always out of sample: where `kind` is `fitted`, they are those of validation."""
    backtest: Backtest | None = None
    """Its past forecasts beside the baselines'. None if no reading could be scored."""
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The same forecasts with their quantiles, as `Model.backtest` gives them. `actual` is NaN where not scored."""
    coverage: dict[str, float] | None = None
    p_value: float | None = None
    kept_share: float = 0.0
    """Of the forecasts, the share that had the weather as it was known at their start."""
    weather_note: str | None = None
    """In place of `kept_share` where the scores are those of validation: the model's own note on such weather."""
    without_weather: bool = False
    """Whether the scores under `name` are of forecasts that had no weather, as the site has no forecast of it."""

    @property
    def held_out(self) -> bool:
        return self.kind != "fitted"

    @property
    def best_baseline(self) -> str:
        return best_baseline(self.scores)

    @property
    def pinball(self) -> tuple[float, float] | None:
        """The mean loss of the model's quantiles, and of the best baseline plus the quantiles of its errors there."""
        if not self.held_out or self.backtest is None or self.table[list(LEVELS)].isna().any(axis=None):
            return None
        levels, actual, naive = list(LEVELS.values()), self.backtest.actual, self.backtest.forecasts[self.best_baseline]
        ours = mean_pinball(self.table["actual"].to_numpy(), self.table[list(LEVELS)].to_numpy(), levels)
        return ours, mean_pinball(actual, naive[..., None] + np.nanquantile(actual - naive, levels), levels)

    def rmse(self, name: str) -> float:
        return self.scores[name]["rmse"] or 0.0

    def gain(self, name: str) -> float:
        """The share by which `name` has the lower RMSE than the best baseline."""
        return gain_over(self.rmse(name), self.rmse(self.best_baseline))


def tested_evidence(meter: Meter, history: History, summary: RunSummary, table: pd.DataFrame) -> Evidence:
    """The evidence of a pipeline's test period. `table` holds the forecasts that `summary` scored."""
    name, blind = summary.model, summary.weather == "none"
    # A run lists its model's scores under `evoload` too, whatever the model is called.
    scores = {each: found for each, found in summary.test.items() if each != NAME or name == NAME}
    if blind:
        del scores[WITHOUT_WEATHER]  # it would repeat the model's own
    p_value = summary.significance.p_value if summary.significance else None
    evidence = Evidence("test", name, scores, coverage=summary.coverage_pct, p_value=p_value, without_weather=blind)
    starts, targets = (meter.load.index.get_indexer(table[column]) for column in ("origin", "timestamp"))
    origins = starts - history.task.gap_steps
    known = (origins > 0) & (targets >= 0)
    table = table.assign(actual=history.scored[targets])[known]
    if table["actual"].isna().all():
        return evidence
    windows = Windows(history, origins[known], (targets - origins)[known, None])  # one for each row of the table
    past = beside_baselines(windows, np.ones(len(meter), bool), {name: table[["forecast"]].to_numpy()})
    kept_share = float(history.uses_kept(0, np.unique(starts[known])).mean())
    return replace(evidence, backtest=past, table=table, kept_share=kept_share)


def replayed_evidence(meter: Meter, model: Model) -> Evidence:
    """Replay the model over the last weeks. If it was fitted on those, the scores are from its validation."""
    name, blind = model.name, serves_without_weather(model, meter)
    default_notes = weather_notes(model.manifest.task)
    note = next((note for note in model.manifest.weather_notes if note not in default_notes), None)
    fitted = Evidence("fitted", name, _validation(model, blind), weather_note=note)
    starts = _replayed_starts(meter, model)
    try:
        past = backtest({name: model}, meter, starts, weather="none" if blind else "known", levels=LEVELS)
    except NotEnoughHistoryError:
        return fitted
    table = past.table(name, meter).assign(actual=past.actual[past.windows.targets < len(meter)])
    if table["timestamp"].min() < model.manifest.fitted_until:
        return replace(fitted, backtest=past, table=table)
    unseen = Evidence("unseen", name, past.scores(), past, table, coverage_of(table))
    return replace(unseen, kept_share=past.windows.kept_share, without_weather=blind)


def _validation(model: Model, blind: bool) -> dict[str, Scores]:
    """Validation had weather. If the site has none, the errors grow by the factor that the bands are widened by."""
    scores, factor = model.manifest.validation, model.manifest.calibration.without_weather
    if not blind:
        return scores
    return scores | {WITHOUT_WEATHER: {key: size and size * factor for key, size in scores[model.name].items()}}


def coverage_of(table: pd.DataFrame) -> dict[str, float]:
    """The share of the readings inside each of BANDS, in percent."""
    return {level: coverage_pct(table["actual"], table[low], table[high]) for level, (low, high) in BANDS.items()}


def _replayed_starts(meter: Meter, model: Model) -> np.ndarray:
    task = model.manifest.task
    steps = _REPLAYED_DAILY_STEPS if meter.step == DAY else _REPLAYED_DAYS * task.day_steps
    steps = min(max(steps, task.horizon_steps), _MOST_REPLAYED_FORECASTS * task.horizon_steps)
    first, unseen = max(len(meter) - steps, 0), meter.position(model.manifest.fitted_until)
    if len(meter) - unseen >= _FEWEST_UNSEEN_DAYS * task.day_steps:
        first = max(first, unseen)
    return after_a_day(np.arange(first, len(meter), task.stride), meter, task.gap_steps)
