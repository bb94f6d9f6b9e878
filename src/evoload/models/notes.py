"""What a reader of a forecast is told when its inputs are not those that the model was made for."""

import numpy as np

from evoload.core.durations import DAY, FORECAST_REACH, format_gap
from evoload.core.wording import listed
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GAP
from evoload.meter.surge import surge_trouble
from evoload.models.fallback import input_is_short
from evoload.models.manifest import BaselineRecord, LongRangeRecord, Manifest
from evoload.models.period import local
from evoload.models.routing import falls_back, from_last_reading

_NOTABLE_SHARE = 0.05
"""An input that is missing for less than this share of the horizon goes unmentioned."""


def notes_on(manifest: Manifest, windows: Windows) -> list[str]:
    """The notes on one forecast, or on all those of a backtest."""
    broken, notes = falls_back(windows), []
    windows = from_last_reading(windows)
    if broken.any():
        which = "this forecast" if len(broken) == 1 else f"{broken.sum()} of {len(broken)} past forecasts"
        notes.append(f"The meter was dead, stuck or silent before {which}, so earlier good readings stood in.")
    if isinstance(manifest.forecaster, LongRangeRecord):
        return notes + _on_past_weather(windows)
    if not manifest.baseline:  # a baseline uses no input but the load
        notes += _on_missing_inputs(windows)
    return notes + _on_late_model(manifest, windows.rows(~broken))


def suspect_notes(known: Meter) -> list[str]:
    """Name any recent surge, and the latest stretch that is set aside, if that reaches into the last day."""
    notes = list(filter(None, [surge_trouble(known)]))
    if (known.flags[-(DAY // known.step) :] > GAP).any():
        start, end, reason = known.suspect.iloc[-1]
        notes.append(f"The readings from {local(start, known)} to {local(end, known)} are set aside: {reason}.")
    return notes


def _on_missing_inputs(windows: Windows) -> list[str]:
    history, notes = windows.history, []
    if input_is_short(windows).any():
        notes.append("There is under a week of readings to forecast from. Expect errors beyond the intervals.")
    targets = windows.targets[windows.targets < len(history)] if len(windows.origins) > 1 else windows.targets.ravel()
    missing = np.isnan(history.known_ahead[targets]).mean(axis=0)
    never = np.isnan(history.known_ahead).all(axis=0)
    names = np.array(history.task.known_ahead, dtype=object)
    lacking = (missing > _NOTABLE_SHARE) & ~never
    if lacking.any():
        notes.append(
            f"{listed(names[lacking])}: missing for {missing[lacking].max():.0%} of the horizon, so the forecast does "
            "without it. Give a weather forecast with --weather."
        )
    absent = [*names[never], *np.array(history.task.sensors, dtype=object)[np.isnan(history.sensors).all(axis=0)]]
    if absent:
        notes.append(f"The model uses {listed(absent)}, which this meter lacks, so it forecasts without.")
    return notes


def _on_late_model(manifest: Manifest, windows: Windows) -> list[str]:
    """Say so where another kind of model than the one that was asked for did the work."""
    record, is_late = manifest.late.forecaster, ~manifest.task.is_usual(windows.leads)
    if not is_late.any() or record.name == manifest.name or manifest.pretrained:
        return []
    stand_in = record.describe() if isinstance(record, BaselineRecord) else "evoload's seasonal regression"
    return [
        f"{manifest.name} was fitted for the horizon after a gap of {format_gap(manifest.task.gap)}. The "
        f"{is_late.sum():,} of {is_late.size:,} intervals outside that come from {stand_in}."
    ]


def _on_past_weather(windows: Windows) -> list[str]:
    """The notes on the long-range model, which takes the weather of earlier years where it is given none."""
    task, notes = windows.history.task, []
    if not task.known_ahead:
        return []
    names = listed(task.known_ahead, 3)
    if windows.as_of[0] < len(windows.history):
        return [f"{names}: past forecasts take the values of earlier years, not those that came."]
    days = np.sum(~windows.without_weather[0]) / task.day_steps
    if windows.without_weather.any():
        given = f"the values that were given count for {days:.1f} days. For the rest, " if days else ""
        notes.append(f"{names}: {given}the forecast and its bands go by those of the history.")
    if days > FORECAST_REACH.days:
        notes.append(
            f"{names}: {days:.0f} days of values are taken as certain. No weather forecast reaches that far, so if "
            "they were observed, the forecast is flattered and its bands are too narrow."
        )
    return notes
