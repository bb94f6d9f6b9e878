"""Simple ways to estimate a part, and every method's error on the readings after a position."""

from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.analysis.netload.manifest import PartScore
from evoload.analysis.netload.model import Splitter
from evoload.analysis.netload.parts import Submetered
from evoload.core.durations import DAY, HOUR, format_duration
from evoload.evaluation.metrics import cv_pct, mae, rmse

LEADS = (HOUR, 3 * HOUR, 6 * HOUR)
Estimates = dict[str, np.ndarray]
"""By method, a value for each interval that is scored."""


def split_baselines(known: Submetered, wanted: Submetered, name: str) -> Estimates:
    """Like the model, these see the part only in `known`, and the net load of `wanted`.

    They are the part's mean at each time of day, its last day repeated, and a line in the net load for each hour.
    """
    part, net = known.parts[name].to_numpy(), known.meter.load.to_numpy()
    (slots, hours), (new_slots, new_hours) = _slots(known), _slots(wanted)
    by_slot, mean = pd.Series(part).groupby(slots), float(np.nanmean(part))
    profile, last = (each.reindex(new_slots).fillna(mean).to_numpy() for each in (by_slot.mean(), by_slot.last()))
    line, both = profile.copy(), np.isfinite(part) & np.isfinite(net)
    for hour in np.unique(hours[both]):
        x, y, here = net[both & (hours == hour)], part[both & (hours == hour)], new_hours == hour
        slope = np.mean((x - x.mean()) * y) / (x.var() + 1e-12)
        line[here] += slope * np.nan_to_num(wanted.meter.load.to_numpy()[here] - x.mean())
    line = np.clip(line, np.nanmin(part), np.nanmax(part))
    return {"daily_profile": profile, "hourly_regression": line, "persistence": last}


def ahead_baselines(data: Submetered, start: int, name: str, lead: int) -> Estimates:
    """Unlike the model, all but the profile go on reading the solar meter: its latest value, and yesterday's."""
    profile = split_baselines(data.between(0, start), data.between(start), name)["daily_profile"]
    part = data.parts[name]
    held = {"persistence": part.ffill().shift(lead), "yesterday": part.shift(DAY // data.meter.step)}
    found = {method: values.to_numpy()[start:] for method, values in held.items()}
    return {"daily_profile": profile} | {key: np.where(np.isnan(each), profile, each) for key, each in found.items()}


def held_out_scores(model: Splitter, data: Submetered, start: int) -> list[PartScore]:
    """`model` was fitted on what precedes `start`. To split, it gets nothing of that time."""
    known, wanted, scores = data.between(0, start), data.between(start), []
    estimates = model.apply(wanted.meter)
    for part in model.parts:
        methods = {"evoload": estimates[part.name].to_numpy()} | split_baselines(known, wanted, part.name)
        scores += score("split", part.name, actual(wanted, part.name), methods)
    targets, step = np.arange(start, len(data.meter)), data.meter.step
    for span in _spans(model.manifest.ahead.horizon, step) if model.manifest.ahead else ():
        forecasts = model.ahead_of(data.meter, targets, np.full(len(targets), span // step))
        for name, forecast in zip((part.name for part in model.parts if part.solar), forecasts.T, strict=True):
            methods = {"evoload": forecast} | ahead_baselines(data, start, name, span // step)
            scores += score(f"{format_duration(span)} ahead", name, actual(wanted, name), methods)
    return scores


def actual(data: Submetered, name: str) -> np.ndarray:
    """A part's readings, where there is a net load too."""
    return np.asarray(data.parts[name].where(data.meter.load.notna()))


def score(task: str, name: str, readings: np.ndarray, methods: Estimates) -> list[PartScore]:
    if np.isnan(readings).all():
        return []
    errors = {method: {m.__name__: m(readings, each) for m in (rmse, mae, cv_pct)} for method, each in methods.items()}
    return [PartScore.model_validate({"task": task, "part": name, "model": key} | each) for key, each in errors.items()]


def _spans(horizon: timedelta, step: timedelta) -> list[timedelta]:
    return sorted({horizon, *(span for span in LEADS if span < horizon and not span % step)})


def _slots(data: Submetered) -> tuple[np.ndarray, np.ndarray]:
    wall = data.clock.wall
    return np.asarray((wall - wall.normalize()) // data.meter.step), np.asarray(wall.hour)
