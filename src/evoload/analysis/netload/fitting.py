"""`fit_split`: check the readings, score a model on the last of them, and fit one on them all."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.analysis.netload.learners import EFFORTS, Effort
from evoload.analysis.netload.model import Splitter, checked_latitude
from evoload.analysis.netload.parts import Submetered, find_parts
from evoload.analysis.netload.scoring import held_out_scores
from evoload.analysis.netload.training import MOST_READINGS, SplitTraining, own_learners, train
from evoload.core.durations import DAY, HOUR, format_duration, parse_duration
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, resolve_progress
from evoload.meter.screen.suspicion import DEAD, STUCK

_HELD_OUT_SHARE = 0.2
_FEWEST_DAYS = 7
_DEAD_SOLAR_DAYS = 3
"""Even cloud leaves some output, so a solar meter that shows none for this long is taken to be dead."""
_COARSEST_STEP = 6 * HOUR


def fit_split(
    data: Submetered,
    *,
    horizon: str | timedelta | None = None,
    preset: str | Effort = "quick",
    latitude: float | None = None,
    seed: int = 0,
    workers: int = 2,
    score: bool = True,
    progress: Progress | bool | None = None,
) -> Splitter:
    """Learn to divide a net load into its parts.

    Args:
        data: What `read_submeters` returned.
        horizon: Also learn to forecast the solar parts this far ahead, up to `24h`.
        preset: The budget: `quick`, `standard` or `thorough`.
        latitude: The site's, in degrees north; by default it is estimated from the solar output.
        seed: The same data, arguments and seed give the same model.
        workers: How many processes train.
        score: First fit a model without the last fifth of the readings, and keep its errors there as `scores`.
        progress: Whether to show progress, or a function of `(label, done, total)`. By default it is shown on a
            terminal or in a notebook.

    Returns:
        The model, fitted with the last fifth too.

    Raises:
        SettingsError: If the preset, horizon or latitude is not allowed, or the step is over 6h.
        NotEnoughHistoryError: If the net load and its parts have under 7 days of readings in common.
    """
    if isinstance(preset, str) and preset not in EFFORTS:
        raise SettingsError(f"There is no preset {preset!r}. Choose from {', '.join(EFFORTS)}.")
    effort = EFFORTS[preset] if isinstance(preset, str) else preset
    show = resolve_progress(progress)
    span, step = parse_duration(horizon) if horizon else None, data.meter.step
    if span and (span % step or span > DAY):
        raise SettingsError(f"--horizon must be a whole number of steps of {format_duration(step)}, and at most 24h.")
    training = SplitTraining(effort, own_learners(effort), span, True, latitude and checked_latitude(latitude), seed)
    data, notes = usable(data)
    if len(data.meter) > MOST_READINGS:
        notes.append(f"Only the latest {MOST_READINGS:,} intervals are learnt from; --resolution makes them longer.")
    found: dict[str, object] = {"notes": tuple(notes)}
    if score:
        present = _complete(data)
        start = int(present[int(len(present) * (1 - _HELD_OUT_SHARE))])
        trial = train(data.between(0, start), training, workers, lambda what, *done: show(f"trial: {what}", *done))
        period = (data.meter.load.index[start], data.meter.end)
        found["held_out"] = tuple(each.tz_convert(data.meter.timezone).isoformat() for each in period)
        found["scores"] = tuple(held_out_scores(trial, data, start))
    model = train(data, training, workers, show)
    return replace(model, manifest=model.manifest.model_copy(update=found))


def usable(data: Submetered) -> tuple[Submetered, list[str]]:
    """Without the readings of a dead or stuck meter, unless the meter keeps its faults, and what was left out."""
    meter, parts, notes = data.meter, data.parts.copy(), []
    if meter.step > _COARSEST_STEP or DAY % meter.step:
        raise SettingsError(f"Steps of {format_duration(meter.step)} do not show a day's shape. Give 6h or finer.")
    if (faulty := np.isin(meter.flags, (DEAD, STUCK))).any():
        meter = replace(meter, load=meter.load.mask(faulty))
        notes.append(f"{faulty.sum():,} readings of a dead or stuck net meter are left out; --keep-faults keeps them.")
    data = replace(data, meter=meter)
    _check_length(data)
    for part in (part for part in find_parts(data) if part.solar and not meter.keep_faults):
        idle = parts[part.name].abs() < 0.02 * part.size
        lengths = idle.groupby((idle != idle.shift()).cumsum()).transform("size")
        if (dead := idle & (lengths >= _DEAD_SOLAR_DAYS * (DAY // meter.step))).any():
            parts[part.name] = parts[part.name].mask(dead)
            days = dead.sum() * meter.step / DAY
            notes.append(f"{days:.0f} days on end without {part.name!r} are left out; --keep-faults keeps them.")
    data = replace(data, parts=parts)
    _check_length(data)
    return data, notes


def _complete(data: Submetered) -> np.ndarray:
    return np.flatnonzero(pd.concat([data.meter.load, data.parts], axis=1).notna().all(axis=1))


def _check_length(data: Submetered) -> None:
    if (days := len(_complete(data)) * data.meter.step / DAY) < _FEWEST_DAYS:
        raise NotEnoughHistoryError(
            f"The net load and its parts have {days:.1f} days of readings in common, and {_FEWEST_DAYS} are needed. "
            "Add more history."
        )
