"""A few of a meter's readings, kept to tell readings that were added to from others put in their place."""

import numpy as np
import pandas as pd

from evoload.core.durations import WEEK
from evoload.meter.meter import Meter

Fingerprint = tuple[tuple[int, float], ...]
"""Unix times and kW, in order of time."""

_KEPT, _FEWEST = 200, 8  # readings in a fingerprint, and the fewest that can be compared
_SAME_WITHIN = 0.01  # the share by which a reading may differ through rounding
_MOST_MOVED, _LEAST_CHANGE = 0.75, 0.05  # replaced readings: this share of them differs, by this share of their sum


def fingerprint_of(meter: Meter, size: int = _KEPT) -> Fingerprint:
    """Keep readings that are spread evenly from the first reading to the last."""
    load = meter.load.dropna()
    kept = load.iloc[np.linspace(0, len(load) - 1, min(size, len(load))).astype(int)]
    return tuple((int(time.timestamp()), float(f"{kw:.6g}")) for time, kw in zip(kept.index, kept, strict=True))


def were_replaced(fingerprint: Fingerprint, meter: Meter) -> bool | None:
    """Whether most of the earlier readings now differ, and by much. None where too few can be compared.

    The last week does not count, as suppliers revise it. Nor do readings that are gone, or that were and are zero.
    """
    if not fingerprint:
        return None
    times, then = np.array(fingerprint).T
    stamps = pd.to_datetime(times.astype(np.int64), unit="s", utc=True)
    now = meter.load.reindex(stamps.astype(meter.load.index.dtype)).to_numpy()  # or pandas compares them as objects
    settled = times <= times[-1] - min(WEEK.total_seconds(), np.ptp(times) / 2)
    size = np.maximum(np.abs(then), np.abs(now))
    used = settled & (size > 0)
    if used.sum() < _FEWEST:
        return None
    change, size = np.abs(now - then)[used], size[used]
    return bool(np.mean(change > _SAME_WITHIN * size) > _MOST_MOVED and change.sum() > _LEAST_CHANGE * size.sum())
