"""How long a file's intervals are, from the spacing of its times."""

from dataclasses import dataclass

import numpy as np

from evoload.meter.reading.dates import DAY

STEPS = np.array([step for step in range(1, DAY + 1) if DAY % step == 0 and (step < 60 or step % 60 == 0)], dtype=float)
"""Every step that a day divides into."""
_USUAL_STEPS = np.array([60, 300, 900, 1800, 3600, DAY], dtype=float)
_LONG_RUN = 12


@dataclass(frozen=True)
class Spacing:
    step: float
    """The longest of the file's steps."""
    finest: float
    lengths: np.ndarray
    """Of each distinct time's interval."""
    regular: bool


def measure_spacing(times: np.ndarray, marks_end: bool, known: float | None) -> Spacing:
    """`times` are sorted and distinct. With a `known` step, they need not show it."""
    if known is not None:
        return Spacing(known, known, np.full(len(times), known), regular=True)
    gaps = np.diff(times)[::-1] if marks_end else np.diff(times)  # seen from its stamp, an interval now lies ahead
    snapped = _snapped(gaps)
    values, counts = np.unique(snapped, return_counts=True)
    # Rows left out make gaps of several steps, so the step is the shortest that is at all common.
    base = float(values[counts >= 0.25 * counts.max()].min())
    regime = _regimes(snapped, base)
    multiples = gaps / regime
    if (base in STEPS or base > DAY) and np.mean(
        np.abs(multiples - np.round(multiples)) + (multiples < 0.5) < 0.2
    ) > 0.9:
        lengths, regular, step = np.append(regime, regime[-1]), True, float(regime.max())
    else:
        typical = float(np.median(gaps))
        step = usual_step(max(typical, np.quantile(gaps, 0.75)))
        held = np.where(
            gaps > max(20 * typical, 3600), typical, gaps
        )  # a value stands until the next, but not for ever
        lengths, regular = np.append(held, typical), False
    return Spacing(step, float(regime.min()) if regular else 0.0, lengths[::-1] if marks_end else lengths, regular)


def usual_step(seconds: float) -> float:
    """The shortest usual step that is no shorter."""
    return float(_USUAL_STEPS[np.searchsorted(_USUAL_STEPS, seconds)]) if seconds <= DAY else seconds


def _snapped(gaps: np.ndarray) -> np.ndarray:
    """Gaps within a twentieth of a usual step are that step: loggers are late, and days have 23 or 25 hours."""
    values, where = np.unique(gaps, return_inverse=True)
    snapped = np.maximum(np.round(values), 1)
    for step in (*_USUAL_STEPS, 120, 600):
        snapped[np.abs(values - step) <= 0.05 * step] = step
    return snapped[where]


def _regimes(gaps: np.ndarray, base: float) -> np.ndarray:
    """The step in force at each gap. It changes only with a long run of equal gaps."""
    starts = np.flatnonzero(np.diff(gaps, prepend=-1) != 0)
    sizes, steps = np.diff(starts, append=len(gaps)), gaps[starts]
    weighty = (sizes >= _LONG_RUN) | ((sizes >= 3) & (sizes * steps >= 0.25 * gaps.sum()))
    firm = np.flatnonzero(weighty & np.isin(steps, STEPS))
    if (
        len(set(steps[firm])) < 2
        and base <= steps[firm].min(initial=np.inf)
        and base in steps[firm].tolist() + [base] * (not len(firm))
    ):
        return np.full(len(gaps), base)
    own = np.repeat(steps[firm[np.maximum(np.searchsorted(firm, np.arange(len(starts)), side="right") - 1, 0)]], sizes)
    return np.where((gaps < own) & (gaps >= base) & (gaps % base == 0), base, own)
