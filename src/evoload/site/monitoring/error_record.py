"""A model's out-of-sample errors, day by day: what live errors are compared with."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import backtest, naive_forecasts
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import rmse
from evoload.evaluation.quantiles import LEVELS
from evoload.features.history import excluded_readings
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows
from evoload.meter.meter import Meter, Withdrawal
from evoload.meter.screen.suspicion import GOOD
from evoload.models.model import Model
from evoload.models.prediction import Caveat
from evoload.site.stores.ledger import ISSUED

RECORD_DAYS = 120
"""A record keeps this many of its latest days."""
_LEAST_COVER = 0.25
"""A day with a smaller share of its readings scored says too little."""
_JITTER_STEPS = 12
"""A day needs this many steps for the changes of its errors to mean anything."""
_COLUMNS = {
    "timestamp": "datetime64[ns, UTC]",
    **dict.fromkeys(("forecast", *LEVELS), "float64"),
    "model": "str",
    "origin": "datetime64[ns, UTC]",
    "actual": "float64",
}


class ErrorDay(BaseModel, frozen=True):
    """The errors of the 24 hours before `end`, in kW."""

    end: datetime
    rmse: float
    bias: float
    """The mean of reading minus forecast."""
    jitter: float | None = None
    """The root mean square of the error's change from one step to the next, where a day has enough steps."""


class ErrorRecord(BaseModel, frozen=True):
    """A model's daily errors. A day with under a quarter of its readings scored is left out.

    Attributes:
        format_version: The version of its stored form.
        days: In order of time.
    """

    format_version: Literal[1] = 1
    days: tuple[ErrorDay, ...] = ()

    def before(self, moment: datetime) -> "ErrorRecord":
        """Cut the record at a time.

        Args:
            moment: The time, with its offset.

        Returns:
            The days that had ended by then.
        """
        return ErrorRecord(days=tuple(day for day in self.days if day.end <= moment))

    def without(self, withdrawals: Sequence[Withdrawal]) -> "ErrorRecord":
        """Leave out the days of readings that were taken back, and the day after, whose forecast began from them.

        Args:
            withdrawals: Those of the meter.

        Returns:
            The other days.
        """
        spans = [(each.start, each.end + 2 * DAY) for each in withdrawals]
        return ErrorRecord(days=tuple(day for day in self.days if not any(a < day.end < b for a, b in spans)))

    def followed_by(self, later: "ErrorRecord") -> "ErrorRecord":
        """Join two records.

        Args:
            later: The newer one, which counts where they overlap.

        Returns:
            The latest `RECORD_DAYS` days of the two.
        """
        kept = tuple(day for day in self.days if not later.days or day.end < later.days[0].end)
        return ErrorRecord(days=(*kept, *later.days)[-RECORD_DAYS:])


def reconstruct_forecasts(
    model: Model, meter: Meter, start: datetime, end: datetime, levels: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """What a model would have served between two moments, as the table of `Model.backtest` with these quantiles.

    Origins with under a day of readings before them are skipped. The table is empty if no sound reading follows any.
    """
    task, known = model.manifest.task, meter.until(end)
    starts = after_a_day(np.arange(known.position(start), len(known), task.stride), known, task.gap_steps)
    if len(starts):
        with suppress(NotEnoughHistoryError):
            return backtest({model.name: model}, known, starts, levels=levels).table(model.name, known)
    return no_forecasts()


def no_forecasts() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _COLUMNS.items()})


def after_a_day(origins: np.ndarray, meter: Meter, gap: int = 0) -> np.ndarray:
    """The origins that have a day of readings before their gap, which is the least that a model forecasts from."""
    return origins[np.append(0, np.cumsum(meter.load.notna()))[np.maximum(origins - gap, 0)] >= DAY // meter.step]


def record_of(model: Model, meter: Meter, start: datetime, end: datetime) -> ErrorRecord:
    """The errors of what `model` would have served between two moments."""
    known = meter.until(end)
    first = max(known.position(start), len(known) - RECORD_DAYS * (DAY // meter.step))
    if first >= len(known):
        return ErrorRecord()
    forecasts = reconstruct_forecasts(model, known, known.load.index[first], end)
    return record_from(scored_rows(known, forecasts, meter.flags, task=model.manifest.task), known)


def scored_rows(
    meter: Meter, forecasts: pd.DataFrame, flags: np.ndarray, fallbacks: bool = False, task: ForecastTask | None = None
) -> pd.DataFrame:
    """The forecasts that say something about the model: `origin` and `target` as positions, `actual`, `forecast`.

    Left out are those for a reading that is missing, flagged or excluded by `task`, and by default the fallback's.
    What a ledger knows comes along: `gap` in steps (NaN for the usual one), `without_weather`, `issued`, `fallback`.
    """
    origins, targets = (
        meter.load.index.get_indexer(pd.to_datetime(forecasts[name], utc=True)) for name in ("origin", "timestamp")
    )
    forecast = forecasts["forecast"].to_numpy(np.float64)
    used = (origins > 0) & (targets >= origins) & (flags[targets] == GOOD) & np.isfinite(forecast)
    used &= task is None or ~excluded_readings(meter, task)[targets]
    is_fallback = made_by_fallback(forecasts).to_numpy(bool)
    used &= ~is_fallback | fallbacks
    known = {"readings_until": pd.NaT, "without_weather": False, "source": ISSUED}
    facts = forecasts.assign(**{name: value for name, value in known.items() if name not in forecasts})
    gaps = (pd.to_datetime(facts["origin"], utc=True) - pd.to_datetime(facts["readings_until"], utc=True)) / meter.step
    rows = {"origin": origins, "target": targets, "actual": meter.load.to_numpy()[targets], "forecast": forecast}
    rows |= {
        "gap": gaps.round().to_numpy(float),
        "without_weather": facts["without_weather"].eq(True).to_numpy(bool),
        "issued": facts["source"].eq(ISSUED).to_numpy(bool),
        "fallback": is_fallback,
    }
    return pd.DataFrame(rows)[used]


def made_by_fallback(forecasts: pd.DataFrame) -> pd.Series:
    return forecasts["model"].astype("str").str.endswith(Caveat.FALLBACK.value)


def day_ends(rows: pd.DataFrame, meter: Meter) -> pd.Series:
    """For each scored row, the position at which its block of 24 hours ends. Blocks count back from the meter's end."""
    day = DAY // meter.step
    return len(meter) - (len(meter) - 1 - rows["target"]) // day * day


def record_from(rows: pd.DataFrame, meter: Meter) -> ErrorRecord:
    """Group scored rows into blocks of 24 hours, counted back from the meter's end."""
    day, error = DAY // meter.step, rows["actual"] - rows["forecast"]
    table = pd.DataFrame({"target": rows["target"], "error": error, "square": error**2})
    table["jump"] = error.diff().where(rows["target"].diff() == 1) ** 2 if day >= _JITTER_STEPS else np.nan
    days = table.groupby(day_ends(rows, meter)).agg(
        readings=("target", "nunique"), bias=("error", "mean"), square=("square", "mean"), jump=("jump", "mean")
    )
    days = days[days["readings"] >= _LEAST_COVER * day]
    ends = meter.grid(1)[days.index.to_numpy(int)].to_pydatetime()
    jitters = [None if np.isnan(jump) else np.sqrt(jump) for jump in days["jump"]]
    each = zip(ends, np.sqrt(days["square"]), days["bias"], jitters, strict=True)
    return ErrorRecord(days=tuple(ErrorDay(end=end, rmse=size, bias=b, jitter=j) for end, size, b, j in each))


def baseline_rmse(model: Model, meter: Meter, rows: pd.DataFrame) -> dict[str, float]:
    """The RMSE of each naive forecast on the same scored rows, from the same readings."""
    if rows.empty:
        return {}
    gaps = rows.get("gap", pd.Series(np.nan, rows.index)).fillna(model.manifest.task.gap_steps).to_numpy(int)
    origins, targets = np.maximum(rows["origin"].to_numpy() - gaps, 1), rows["target"].to_numpy()
    windows = Windows(model.prepare(meter)[1], origins, (targets - origins)[:, None])
    naive = naive_forecasts(windows, BASELINES)
    return {name: rmse(rows["actual"].to_numpy(), each[:, 0]) for name, each in naive.items()}
