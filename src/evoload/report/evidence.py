"""What is known of a model's errors, and on which readings it was measured."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import Scores, coverage_pct, mean_pinball
from evoload.evaluation.quantiles import BANDS, LEVELS
from evoload.features.history import History
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.fallback import is_of_weather, weather_notes
from evoload.models.model import Model
from evoload.report.summary import OBSERVED_WEATHER, WITHOUT_WEATHER, RunSummary
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.error_record import no_forecasts, reconstruct_forecasts

_REPLAYED_DAYS, _REPLAYED_DAILY_STEPS, _MOST_ORIGINS = 28, 120, 1500
_LEAST_UNSEEN_DAYS = 14


@dataclass(frozen=True)
class Evidence:
    kind: Literal["test", "unseen", "fitted"]
    """What `table` covers: a pipeline's test period, readings since the fit, or readings that were fitted on."""
    name: str
    """The model that was scored."""
    scores: dict[str, Scores]
    """Always out of sample: where `kind` is `fitted`, they are those of validation."""
    table: pd.DataFrame
    """Past forecasts, as `Model.backtest` gives them, with NaN for each reading that is not scored."""
    backtest: Backtest | None = None
    """The same beside the baselines."""
    coverage: dict[str, float] | None = None
    p_value: float | None = None
    kept_share: float = 0.0
    """Of the forecasts, the share that had the weather as it was known at their start."""
    weather_note: str | None = None
    """Where the scores are those of validation, and that had such weather, what the model says of it."""
    without_weather: bool = False
    """Whether the scores under `name` are of forecasts that had no weather, as the site has no forecast of it."""

    @property
    def held_out(self) -> bool:
        return self.kind != "fitted"

    @property
    def best_baseline(self) -> str:
        return min((name for name in ALL_BASELINES if name in self.scores), key=self.rmse)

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
        best = self.rmse(self.best_baseline)
        return 1 - self.rmse(name) / best if best else 0.0


def gather(
    meter: Meter, history: History, model: Model, summary: RunSummary | None, table: pd.DataFrame | None
) -> Evidence:
    """The pipeline's test, if there is a `summary`. Otherwise `table`, or the model's forecasts of the last weeks."""
    blind = summary.weather == "none" if summary else table is None and serves_without_weather(model, meter)
    if table is None:
        table = _replay(meter, model, blind) if summary is None else no_forecasts()
    targets = meter.load.index.get_indexer(table["timestamp"])
    table = table.assign(actual=history.scored[targets])[targets >= 0]
    starts = meter.load.index.get_indexer(table["origin"].unique()) if "origin" in table else np.zeros(0, int)
    kept = float(history.uses_kept(0, starts).mean()) if len(starts) else 0.0
    if summary is not None:
        name = _tested_name(summary)
        scores = {each: found for each, found in summary.test.items() if each != NAME or name == NAME}
        if blind:
            del scores[WITHOUT_WEATHER]  # it would repeat the model's own
        p_value = summary.significance.p_value if summary.significance else None
        backtest = _beside_baselines(meter, history, table, name)
        return Evidence(
            "test", name, scores, table, backtest, summary.coverage_pct, p_value, kept, without_weather=blind
        )
    backtest = _beside_baselines(meter, history, table, model.name)
    if backtest is None or table["timestamp"].min() < model.manifest.fitted_until:
        said = (note for note in model.notes if is_of_weather(note) and note not in weather_notes(history.task))
        scores = _validation(model, blind)
        return Evidence("fitted", model.name, scores, table, backtest, weather_note=next(said, None))
    return Evidence(
        "unseen",
        model.name,
        backtest.scores(),
        table,
        backtest,
        coverage_of(table),
        kept_share=kept,
        without_weather=blind,
    )


def _validation(model: Model, blind: bool) -> dict[str, Scores]:
    """Validation had weather. If the site has none, the errors grow by the factor that the bands are widened by."""
    scores, factor = model.manifest.validation, model.manifest.calibration.without_weather
    if not blind:
        return scores
    return scores | {WITHOUT_WEATHER: {key: size and size * factor for key, size in scores[model.name].items()}}


def coverage_of(table: pd.DataFrame) -> dict[str, float]:
    """The share of the readings inside each of BANDS, in percent."""
    return {level: coverage_pct(table["actual"], table[low], table[high]) for level, (low, high) in BANDS.items()}


def _tested_name(summary: RunSummary) -> str:
    """In the scores, `evoload` is also an alias of any named model or baseline that the run made."""
    named = [name for name in summary.test if name not in (NAME, WITHOUT_WEATHER, OBSERVED_WEATHER, *ALL_BASELINES)]
    rules = [name for name in ALL_BASELINES if summary.winner == f"the {name} baseline"]
    return [*named, *rules, NAME][0]


def _replay(meter: Meter, model: Model, blind: bool) -> pd.DataFrame:
    """The last four weeks, but none that was fitted on if two or more have come since."""
    task = model.manifest.task
    steps = _REPLAYED_DAILY_STEPS if meter.step == DAY else _REPLAYED_DAYS * task.day_steps
    steps = min(max(steps, task.horizon_steps), _MOST_ORIGINS * task.horizon_steps)
    first, unseen = max(len(meter) - steps, 0), meter.position(model.manifest.fitted_until)
    if len(meter) - unseen >= _LEAST_UNSEEN_DAYS * task.day_steps:
        first = max(first, unseen)
    return reconstruct_forecasts(model, meter, meter.load.index[first], meter.end, blind)


def _beside_baselines(meter: Meter, history: History, table: pd.DataFrame, name: str) -> Backtest | None:
    if "origin" not in table or table["actual"].isna().all():
        return None
    origins, targets = (meter.load.index.get_indexer(table[column]) for column in ("origin", "timestamp"))
    origins = origins - history.task.gap_steps
    known = origins > 0
    windows = Windows(history, origins[known], (targets - origins)[known, None])
    return beside_baselines(windows, np.ones(len(meter), bool), {name: table["forecast"].to_numpy()[known, None]})
