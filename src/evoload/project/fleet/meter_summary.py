"""One meter's line in the summary."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel

from evoload.core.durations import format_gap
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import best_baseline
from evoload.evaluation.metrics import Scores, gain_over
from evoload.fleet.candidates import method_of
from evoload.meter.intake import set_aside_trouble
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GAP, GOOD
from evoload.models.model import Model
from evoload.report.summary import ScoredWeather, scored_weather
from evoload.site.promotion import Decision

_LONGEST_TEXT = 400
"""Characters of a message or a note. An error may quote a whole line of a damaged file."""


class MeterSummary(BaseModel, frozen=True):
    """Errors are those of the meter's test period, as a percentage of its mean load there."""

    meter: str
    status: Literal["ok", "failed"]
    nrmse_pct: float | None = None
    message: str = ""
    best_baseline: str = ""
    baseline_nrmse_pct: float | None = None
    skill_pct: float | None = None
    """By how much the RMSE is under the best baseline's."""
    model: str = ""
    method: str = ""
    """`fine-tuned`, `borrowed` (the global model as it is), `alone` or `baseline`."""
    version: int | None = None
    drift: str = ""
    mean_kw: float | None = None
    missing_pct: float | None = None
    flagged_pct: float | None = None
    """Readings that are dead, stuck, zero or spiking."""
    timezone: str = ""
    step_seconds: int | None = None
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    tested_until: AwareDatetime | None = None
    """The end of the tested forecasts. It follows `end` in whole gaps between their origins."""
    tested_gap: str = ""
    """The gap at which the errors were measured."""
    tested_weather: ScoredWeather | None = None
    """The weather that they were measured with, if the model uses any."""
    notes: tuple[str, ...] = ()
    is_total: bool = False

    @classmethod
    def failed(cls, name: str, reason: str) -> Self:
        return cls(meter=name, status="failed", message=_short(reason))

    def scored(self, test: Backtest, name: str, model: Model, meter: Meter) -> Self:
        """A copy with the scores of the forecasts that go by `name` in a test, and that stand for `model`."""
        windows = test.windows
        facts = _errors_of(name, test.scores()) | {
            "tested_until": meter.end.to_pydatetime(),
            "tested_gap": format_gap(windows.history.task.gap),
            "tested_weather": scored_weather(model.name, windows),
        }
        return self.model_copy(update=facts)

    def after_retrain(self, won: Decision) -> Self:
        """A copy with the new champion's scores on the retrain's holdout, in place of those of the first test."""
        errors = _errors_of(won.candidate.evaluated.name, won.scores)
        return self.model_copy(update=errors | {"method": method_of(won.candidate.model)})

    def renewed(self, meter: Meter, model: Model) -> Self:
        """A copy with the latest readings and the model that now serves. The scores stay those of the test."""
        flags, load = meter.flags, meter.load.to_numpy()
        remarks = list(model.notes) if model.manifest.baseline else []
        if set_aside := set_aside_trouble(meter):
            remarks.append(set_aside)
        if not self.best_baseline:
            remarks.append("It has too few readings for a test period, so it has no score.")
        elif self.nrmse_pct is None:
            remarks.append("Its mean load in the test period is zero, so its error is no percentage.")
        facts = {
            "message": _short(" ".join(remarks)),
            "model": model.name,
            "mean_kw": float(np.nanmean(load)),
            "missing_pct": 100 * float(np.mean(flags == GAP)),
            "flagged_pct": 100 * float(np.mean((flags != GOOD) & (flags != GAP))),
            "timezone": meter.timezone,
            "step_seconds": round(meter.step.total_seconds()),
            "start": meter.start.to_pydatetime(),
            "end": meter.end.to_pydatetime(),
            "notes": tuple(map(_short, meter.cautions[:5])),
        }
        return self.model_copy(update=facts)


def _errors_of(name: str, scores: Mapping[str, Scores]) -> dict[str, Any]:
    best = best_baseline(scores)
    ours, theirs = scores[name], scores[best]
    return {
        "nrmse_pct": ours["cv_pct"],
        "best_baseline": best,
        "baseline_nrmse_pct": theirs["cv_pct"],
        "skill_pct": 100 * gain_over(ours["rmse"] or 0.0, theirs["rmse"]) if theirs["rmse"] else None,
    }


def _short(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _LONGEST_TEXT else f"{line[: _LONGEST_TEXT // 2]} … {line[-_LONGEST_TEXT // 2 :]}"
