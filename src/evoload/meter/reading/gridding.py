"""Put intervals on one regular grid, keeping their energy."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import parse_duration
from evoload.core.errors import SettingsError
from evoload.core.wording import counted
from evoload.meter.grid import LEAST_COVERED, on_clock
from evoload.meter.reading import limits
from evoload.meter.reading.clock import OFF_GRID, show
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.intervals import Intervals
from evoload.meter.reading.steps import STEPS, step_text


@dataclass(frozen=True)
class Grid:
    edges: np.ndarray
    """Seconds in UTC; one more than there are intervals."""
    step: float


def plan_grid(parts: list[Intervals], context: Context) -> Grid:
    """The coarsest step of the parts, or the resolution asked for, over all their time."""
    own = max(part.step for part in parts)
    step = _step(own, min(part.step for part in parts), all(part.regular for part in parts), context)
    first, last = min(part.starts[0] for part in parts), max(part.starts[-1] + part.lengths[-1] for part in parts)
    places, readings = (last - first) / step, sum(len(part.starts) for part in parts)
    span = f"{show(first)} to {show(last)} in steps of {step_text(step)}"
    remedy = "Remove rows with stray dates, or pass a coarser --resolution."
    if places > limits.INTERVALS:
        context.fail(f"{span} is over the limit of {limits.INTERVALS:,} intervals. {remedy}")
    if limits.is_too_sparse(places, readings):
        context.fail(f"{readings:,} readings are too few for {span}. {remedy}")
    zone = context.zone or "UTC"
    main = max((part for part in parts if part.step == own), key=lambda part: len(part.starts))
    local = pd.Timestamp(round(main.starts[0]), unit="s", tz="UTC").tz_convert(zone)
    offset = local.utcoffset().total_seconds()
    phase = _phase(main.starts + offset, step, local) if main.regular and step == own else 0.0
    if phase and step < DAY and (phase - offset) % step:
        context.note(f"Intervals start {step_text(phase)} past the clock's own, as in the file, and so will forecasts.")
    return Grid(_edges(first, last, step, phase - offset if step < DAY else phase, zone), step)


def _step(own: float, finest: float, regular: bool, context: Context) -> float:
    if context.options.resolution is None:
        if own < 60 or finest < own:
            context.note(f"Readings with a step of {step_text(finest)} are brought to {step_text(max(own, 60))}.")
        return max(own, 60)
    asked = parse_duration(context.options.resolution).total_seconds()
    if asked < own and regular:
        raise SettingsError(
            f"{context.name}: the resolution {step_text(asked)} is finer than the file's step of {step_text(own)}. "
            f"Ask for {step_text(own)} or coarser."
        )
    if asked < 60 or asked not in STEPS:
        raise SettingsError(
            f"The resolution must be whole minutes that divide a day, like 15min, 1h or 1d, not {step_text(asked)}."
        )
    if asked > own and regular:
        context.note(f"Readings with a step of {step_text(own)} are averaged to {step_text(asked)}.")
    return asked


def _phase(local_starts: np.ndarray, step: float, first: pd.Timestamp) -> float:
    """How far past the local clock's grid the file's intervals start. Seconds of lateness count as none."""
    if step == DAY:
        return float(round((first.hour * 3600 + first.minute * 60 + first.second) / 900) * 900 % DAY)
    phases, counts = np.unique(np.round(local_starts % step / 60) * 60 % step, return_counts=True)
    return float(phases[counts.argmax()]) if step > 60 else 0.0


def _edges(first: float, last: float, step: float, phase: float, zone: str) -> np.ndarray:
    if step < DAY:
        low, high = np.floor((first - phase) / step) - 1, np.ceil((last - phase) / step) + 1
        return phase + step * np.arange(low, high + 1)
    day = pd.Timestamp(first, unit="s", tz="UTC").tz_convert(zone).tz_localize(None).normalize()
    days = pd.date_range(day + timedelta(days=-1, seconds=phase), periods=int((last - first) / DAY) + 5, unit="s")
    return np.asarray(on_clock(days, zone).asi8, float)


def on_grid(part: Intervals, grid: Grid, context: Context) -> np.ndarray:
    """Mean kW in each of the grid's intervals."""
    edges, step = grid.edges, grid.step
    present = ~np.isnan(part.kw)
    starts, lengths, kw = part.starts[present], part.lengths[present], part.kw[present]
    placed = np.full(len(edges) - 1, np.nan)
    if not len(kw):
        return placed
    nearest = np.searchsorted(edges, starts + step / 2, side="right") - 1
    one_each = np.all(np.abs(lengths - step) <= 0.05 * step) and np.all(np.diff(nearest) > 0)
    if one_each and (part.regular or np.all(np.abs(edges[nearest] - starts) < OFF_GRID * step)):
        grid_lengths = np.diff(edges)[nearest]
        placed[nearest] = kw if np.array_equal(lengths, grid_lengths) else kw * lengths / grid_lengths
        if np.any(moved := edges[nearest] != starts):
            context.note(f"{counted(int(moved.sum()), 'reading')} off the grid moved to the nearest interval.")
        return placed
    ends = np.minimum(starts + lengths, np.append(starts[1:], np.inf))
    energy, covered = (_integral(starts, ends, amounts, edges) for amounts in (kw * lengths, ends - starts))
    enough = covered >= LEAST_COVERED * np.diff(edges) - 1e-6
    placed[enough] = energy[enough] / covered[enough]
    if np.any(partial := ~enough & (covered > 1e-6)):
        context.note(
            f"{counted(int(partial.sum()), 'interval')} with readings for under {LEAST_COVERED:.0%} of the time "
            f"({energy[partial].sum() / 3600:,.6g} kWh in all) left as missing."
        )
    if np.any(scaled := enough & (covered < np.diff(edges) - 1)):
        context.note(f"{counted(int(scaled.sum()), 'interval')} with some readings missing took the mean of the rest.")
    return placed


def _integral(starts: np.ndarray, ends: np.ndarray, amounts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each interval's amount, shared among the grid's intervals by the time that they have in common."""
    cuts = np.union1d(np.concatenate([starts, ends]), edges)
    owner = np.searchsorted(starts, cuts[:-1], side="right") - 1
    inside = (owner >= 0) & (cuts[:-1] < ends[owner])
    shares = (amounts / (ends - starts))[owner[inside]] * np.diff(cuts)[inside]
    return np.bincount(np.searchsorted(edges, cuts[:-1][inside], side="right") - 1, shares, len(edges) - 1)
