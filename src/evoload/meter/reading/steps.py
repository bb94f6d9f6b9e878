"""How long a file's intervals are, from the spacing of its times."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from evoload.core.durations import format_duration
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY

STEPS = np.array([step for step in range(1, DAY + 1) if DAY % step == 0 and (step < 60 or step % 60 == 0)], dtype=float)
"""Every step that a day divides into."""
_USUAL_STEPS = np.array([60, 300, 900, 1800, 3600, DAY], dtype=float)
_SNAPPED_STEPS = (*_USUAL_STEPS, 120, 600)
_SNAP = 0.05
"""A gap this share off a step is that step: loggers are late, and days have 23 or 25 hours."""
_COMMON = 0.25
"""A gap is common if it comes this often, as a share of the commonest."""
_SLACK = 0.2
"""A gap within this share of a step from a whole number of steps is on the grid."""
_LEAST_ON_GRID = 0.9
"""The share of gaps on the grid that makes times regular."""
ROWS_TO_SHOW_A_STEP = 12
"""So many equal gaps in a row show a step."""
_SHORT_RUN, _SHORT_RUN_SHARE = 3, 0.25
"""Fewer show one too, if they take up this share of the file's time."""
_HELD_GAPS, _HELD_SECONDS = 20, 3600
"""An irregular reading stands until the next, for so many typical gaps or so many seconds, whichever is longer."""


@dataclass(frozen=True)
class Spacing:
    step: float
    """The longest of the file's steps."""
    finest: float
    lengths: np.ndarray
    """Of each distinct time's interval."""
    regular: bool


def measure_spacing(times: np.ndarray, marks_end: bool, known: float | None) -> Spacing:
    """Find the step of sorted, distinct times, unless it is `known`."""
    if known is not None:
        return Spacing(known, known, np.full(len(times), known), regular=True)
    gaps = np.diff(times)[::-1] if marks_end else np.diff(times)  # seen from its stamp, an interval now lies ahead
    snapped = _snapped(gaps)
    values, counts = np.unique(snapped, return_counts=True)
    # Rows left out make gaps of several steps, so the step is the shortest that is at all common.
    base = float(values[counts >= _COMMON * counts.max()].min())
    regime = _regimes(snapped, base)
    if (base in STEPS or base > DAY) and _are_whole(gaps / regime):
        spacing = Spacing(float(regime.max()), float(regime.min()), np.append(regime, regime[-1]), regular=True)
    else:
        typical = float(np.median(gaps))
        step = _usual_step(max(typical, np.quantile(gaps, 0.75)))
        held = np.where(gaps > max(_HELD_GAPS * typical, _HELD_SECONDS), typical, gaps)
        spacing = Spacing(step, 0.0, np.append(held, typical), regular=False)
    return replace(spacing, lengths=spacing.lengths[::-1]) if marks_end else spacing


def _usual_step(seconds: float) -> float:
    """The shortest usual step that is no shorter."""
    return float(_USUAL_STEPS[np.searchsorted(_USUAL_STEPS, seconds)]) if seconds <= DAY else seconds


def _are_whole(multiples: np.ndarray) -> bool:
    whole = np.round(multiples)
    return bool(np.mean((whole >= 1) & (np.abs(multiples - whole) < _SLACK)) > _LEAST_ON_GRID)


def _snapped(gaps: np.ndarray) -> np.ndarray:
    """Each gap as the step that it is near, or else in whole seconds."""
    values, where = np.unique(gaps, return_inverse=True)
    snapped = np.maximum(np.round(values), 1)
    for step in _SNAPPED_STEPS:
        snapped[np.abs(values - step) <= _SNAP * step] = step
    return snapped[where]


def _regimes(gaps: np.ndarray, base: float) -> np.ndarray:
    """The step in force at each gap. It changes only with a long run of equal gaps."""
    starts = np.flatnonzero(np.diff(gaps, prepend=-1) != 0)
    sizes, steps = np.diff(starts, append=len(gaps)), gaps[starts]
    fills_much_time = (sizes >= _SHORT_RUN) & (sizes * steps >= _SHORT_RUN_SHARE * gaps.sum())
    firm = np.flatnonzero(((sizes >= ROWS_TO_SHOW_A_STEP) | fills_much_time) & np.isin(steps, STEPS))
    if set(steps[firm]) <= {base}:
        return np.full(len(gaps), base)
    latest_firm = np.maximum(np.searchsorted(firm, np.arange(len(starts)), side="right") - 1, 0)
    in_force = np.repeat(steps[firm[latest_firm]], sizes)
    is_finer = (gaps < in_force) & (gaps >= base) & (gaps % base == 0)
    return np.where(is_finer, base, in_force)


def note_spacing(spacing: Spacing, context: Context) -> None:
    if spacing.step > DAY:
        context.fail(
            f"its readings are {spacing.step / DAY:.0f} days apart, and the limit is a day. Export finer ones."
        )
    if not spacing.regular:
        context.note("The readings come at irregular times, and are averaged over regular intervals.")
    elif spacing.finest < spacing.step:
        context.note(
            f"The step changes between {step_text(spacing.finest)} and {step_text(spacing.step)}; the coarser is used."
        )


def step_text(seconds: float) -> str:
    return format_duration(timedelta(seconds=seconds))
