"""The baselines of a part, and every method's error on the readings after a position.

A `lead` is how many steps ahead solar output is forecast. None stands for a split, which is no forecast.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evoload.analysis.netload.manifest import PartScore
from evoload.analysis.netload.model import Splitter
from evoload.analysis.netload.parts import Submetered
from evoload.core.durations import DAY, HOUR, format_duration
from evoload.evaluation.metrics import scores

_SCORED_LEADS = (HOUR, 3 * HOUR, 6 * HOUR)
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


def part_baselines(data: Submetered, start: int, name: str, lead: int | None) -> Estimates:
    """Looking ahead, all but the profile go on reading the solar meter, which the model does not."""
    of_split = split_baselines(data.between(0, start), data.between(start), name)
    if lead is None:
        return of_split
    profile = of_split["daily_profile"]
    part = data.parts[name]
    held = {"persistence": part.ffill().shift(lead), "yesterday": part.shift(DAY // data.meter.step)}
    found = {method: values.to_numpy()[start:] for method, values in held.items()}
    return {"daily_profile": profile} | {key: np.where(np.isnan(each), profile, each) for key, each in found.items()}


def estimates(model: Splitter, data: Submetered, start: int, lead: int | None) -> pd.DataFrame:
    """The model's, with a column for each part that it gives. To split, it gets no net load from before `start`."""
    if lead is None:
        return model.apply(data.between(start).meter)[[part.name for part in model.parts]]
    targets = np.arange(start, len(data.meter))
    forecasts = model.ahead_of(data.meter, targets, np.full(len(targets), lead))
    return pd.DataFrame(forecasts, columns=[part.name for part in model.parts if part.solar])


def held_out_scores(model: Splitter, data: Submetered, start: int) -> Iterator[PartScore]:
    """`model` was fitted on what precedes `start`."""
    step = data.meter.step
    leads: dict[str, int | None] = {"split": None}
    if ahead := model.manifest.ahead:
        spans = {ahead.horizon, *(span for span in _SCORED_LEADS if span < ahead.horizon and not span % step)}
        leads |= {f"{format_duration(span)} ahead": span // step for span in sorted(spans)}
    for task, lead in leads.items():
        for name, ours in estimates(model, data, start, lead).items():
            readings = actual(data, name)[start:]
            if np.isnan(readings).all():
                continue
            for method, values in ({"evoload": ours.to_numpy()} | part_baselines(data, start, name, lead)).items():
                yield PartScore.model_validate({"task": task, "part": name, "model": method} | scores(readings, values))


def actual(data: Submetered, name: str) -> np.ndarray:
    """A part's readings, where there is a net load too."""
    return np.asarray(data.parts[name].where(data.meter.load.notna()))


def _slots(data: Submetered) -> tuple[np.ndarray, np.ndarray]:
    wall = data.clock.wall
    return np.asarray((wall - wall.normalize()) // data.meter.step), np.asarray(wall.hour)
