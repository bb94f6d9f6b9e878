"""Someone else's forecasts beside evoload's and the baselines', on the same timestamps and from the same origins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.durations import HOUR, LONGEST_GAP, format_duration, format_gap, parse_gap
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, silent
from evoload.evaluation.backtest import Backtest, backtest
from evoload.evaluation.breakdown import scores_by
from evoload.evaluation.metrics import mean_pinball
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.fallback import weather_notes
from evoload.models.period import local, readings_span
from evoload.training.fitting import fit_model

THEIRS = "theirs"
_MOST_LEADS = 24
_MEASURES = ["rmse", "mae", "mape_pct", "nmbe_pct"]
_WRONG_SCALE = 3
"""Forecasts that are so many times the load, or that share of it, are in another unit or of another meter."""


@dataclass(frozen=True)
class ScoredForecasts:
    """Tables in kW. `scores` has a row for each `model`, and `by_lead` for each `lead_hours` and `model`."""

    scores: pd.DataFrame
    by_lead: pd.DataFrame
    facts: dict[str, Any]
    verdict: str
    notes: tuple[str, ...]


def score_forecasts(
    theirs: pd.DataFrame, levels: dict[str, float], meter: Meter, settings: Settings, progress: Progress = silent
) -> ScoredForecasts:
    """Fit a model on the readings before the first origin, and score it as it would have served at each of them.

    Args:
        theirs: As `read_forecasts` gives it. Without origins, each day is taken as forecast from its midnight.
        levels: Its quantile columns.
        meter: The readings.
        settings: Its gap is the age of the latest reading at each origin. Its horizon does not count.
        progress: Is told how the fit goes.

    Raises:
        SettingsError: If the forecasts are off the meter's grid or scale, or start over 8 days after their origins.
        NotEnoughHistoryError: If no forecast has a reading, or too few readings come before the first.
    """
    rows, notes = _on_grid(theirs, meter)
    first_lead, delay = int(rows["lead"].min()), parse_gap(settings.forecast.gap) // meter.step
    gap, steps = first_lead + delay, int(rows["lead"].max()) - first_lead + 1
    if gap * meter.step > LONGEST_GAP:
        raise SettingsError(
            f"The forecasts start {format_gap(gap * meter.step)} after their readings. The limit is 8 days."
        )
    origins, row_of = np.unique(rows["origin"], return_inverse=True)
    task = {"horizon": format_duration(steps * meter.step), "gap": format_gap(gap * meter.step)}
    settings = settings.model_copy(update={"forecast": settings.forecast.model_copy(update=task)})
    past = meter.head(max(origins[0] - delay, 0))
    if not past.load.count():
        raise NotEnoughHistoryError(
            f"The readings begin at {local(meter.start, meter)}, and evoload needs some weeks of them before the first "
            "forecast. Give earlier readings, or only the later forecasts."
        )
    model = fit_model(past, settings, progress)
    ours = backtest({NAME: model}, meter, origins + first_lead, gap=gap, levels=levels or None, made_at=origins - delay)

    def laid_out(column: str) -> np.ndarray:
        values = np.full(ours.actual.shape, np.nan)
        values[row_of, rows["lead"] - first_lead] = rows[column]
        return values

    actual = np.where(np.isnan(laid_out("forecast")), np.nan, ours.actual)
    both = replace(ours, actual=actual, forecasts={THEIRS: laid_out("forecast")} | ours.forecasts)
    scores = pd.DataFrame.from_dict(both.all_scores(), orient="index")[_MEASURES].astype(float)
    tests = {name: both.significance(name, THEIRS).p_value for name in ours.forecasts}
    scores["p_value"] = pd.Series(tests, dtype=float)
    if levels:
        given = np.stack([laid_out(each) for each in levels], -1)
        own = np.stack([*ours.served[NAME].quantiles.values()], -1)
        with_all = np.where(np.isnan(given).any(axis=-1), np.nan, actual)
        scores["pinball"] = pd.Series(
            {name: mean_pinball(with_all, each, levels.values()) for name, each in ((THEIRS, given), (NAME, own))}
        )

    by_lead = scores_by(both, "lead", meter.load.index, _MOST_LEADS)
    by_lead.insert(0, "lead_hours", (by_lead.pop("lead") + first_lead) * (meter.step / HOUR))
    stamps = meter.load.index[ours.windows.targets[~np.isnan(actual)]]
    facts = {
        "pairs": len(stamps),
        "origins": len(origins),
        "first": local(stamps.min(), meter),
        "last": local(stamps.max(), meter),
    }
    notes += [f"evoload is one fit on the readings until {local(past.end, meter)}: {model.manifest.describe()}."]
    notes += weather_notes(model.manifest.task, ours.windows.kept_share)
    by_lead = by_lead[["lead_hours", "model", "readings", *_MEASURES]]
    return ScoredForecasts(scores.rename_axis("model").reset_index(), by_lead, facts, _verdict(both), tuple(notes))


def _on_grid(theirs: pd.DataFrame, meter: Meter) -> tuple[pd.DataFrame, list[str]]:
    """The rows that have a reading, with `origin` as a position and `lead` in steps. Of repeats, the last counts."""
    stamps, notes = pd.DatetimeIndex(theirs["timestamp"]), []
    is_inside, targets = (stamps >= meter.start) & (stamps < meter.end), meter.load.index.get_indexer(stamps)
    spacing = pd.Series(stamps.unique().sort_values()).diff().median()
    if (targets[is_inside] < 0).any() or (spacing > 1.1 * meter.step and len(stamps.unique()) > 1):
        raise SettingsError(
            f"The forecasts' times are not those of the meter's {format_duration(meter.step)} intervals. Give each its "
            "interval's start, and bring the meter to their step with --resolution."
        )
    if "origin" in theirs and theirs["origin"].notna().any():  # a sheet may give it only in each run's first row
        origins = pd.DatetimeIndex(theirs["origin"].ffill().bfill())
    else:
        origins = stamps.tz_convert(meter.timezone).floor("D", ambiguous=True, nonexistent="shift_forward")
        notes.append(
            "The forecasts have no `origin`, so each day is taken as forecast at its midnight. If they were made "
            "earlier, say by how much with --gap, or evoload has newer readings than they had."
        )
    known = meter.grid(1).searchsorted(origins, side="right") - 1  # an interval that has not ended is not known
    rows = theirs.assign(origin=known, lead=targets - known, actual=meter.load.to_numpy()[targets])
    rows = rows[is_inside & (rows["lead"] >= 0)].dropna(subset="actual")
    rows = rows.drop_duplicates(["origin", "lead"], keep="last")
    if rows.empty:
        raise NotEnoughHistoryError(f"None of the forecasts has a reading. {readings_span(meter)}.")
    if len(rows) < len(theirs):
        notes.append(
            f"{len(theirs) - len(rows):,} rows are left out, as they have no reading, repeat, or precede their origin."
        )
    ratio = rows["forecast"].abs().mean() / max(rows["actual"].abs().mean(), 1e-12)
    if not 1 / _WRONG_SCALE < ratio < _WRONG_SCALE:
        raise SettingsError(f"The forecasts are {ratio:.3g} times the load. Say what they are in with --forecast-unit.")
    return rows, notes


def _verdict(both: Backtest) -> str:
    share, chance = both.gain(NAME, THEIRS).share, both.significance(NAME, THEIRS).p_value
    compared = f"evoload's RMSE is {abs(share):.1%} {'under' if share > 0 else 'over'} theirs"
    if chance is None:
        return f"{compared}; there are too few forecasts to test that."
    likely = "is unlikely to" if chance < 0.05 else "could"
    return f"{compared}, which {likely} be chance (Diebold-Mariano test, p = {chance:.2g})."
