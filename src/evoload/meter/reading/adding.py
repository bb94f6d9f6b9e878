"""Adding up a file's channels. Where one has no reading the sum is missing, unless another has taken its turn."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from evoload.meter.reading.clock import show
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.files import Download
from evoload.meter.reading.intervals import Intervals, Register
from evoload.meter.reading.questions import Question

PARTIAL_CHANNELS = "partial-channels"


def in_turns(registers: list[Register], download: Download, context: Context) -> Register | None:
    """The sum of tariff counters that are each read only while they count; None if they are read together."""
    if len(registers) < 2:
        return None
    readings = pd.concat([pd.Series(each.readings, each.times) for each in registers], axis=1, sort=True)
    if readings.empty or not _seldom_together(readings):
        return None
    if not _take_turns(readings) and not _accepts_partial(download, context):
        return None
    context.note("The registers take turns, and each is taken to stand still until it is next read.")
    return Register(readings.index.to_numpy(), readings.ffill().bfill().sum(axis=1).to_numpy())


def add_up(parts: list[Intervals], download: Download, context: Context) -> Intervals:
    """The sum of channels. Tariff registers take turns, so there a blank counts as nothing."""
    if len(parts) == 1:
        return parts[0]
    lengths = _side_by_side(parts, [part.lengths for part in parts])
    if (lengths.max(axis=1) > lengths.min(axis=1)).any():
        edges = np.unique(
            np.concatenate([edge for part in parts for edge in (part.starts, part.starts + part.lengths)])
        )
        parts = [_cut_at(edges, part) for part in parts]
        lengths = _side_by_side(parts, [part.lengths for part in parts])
    kw = _side_by_side(parts, [part.kw for part in parts])
    may_take_turns = not download.is_standard  # a standard's blank is a gap
    whole = _with_successions(kw)
    if download.is_standard:  # it lists every day of a channel, so one that starts later did not exist before
        whole = _with_later_starts(parts, whole)
    total = whole.sum(axis=1, min_count=1 if may_take_turns and _take_turns(whole) else len(parts))
    partial = _sum_of_partial(parts, kw, may_take_turns)
    if (lost := total.isna() & partial.notna()).any():
        if _accepts_partial(download, context):
            context.note("A channel starts later or ends earlier than the others, and counts as nothing meanwhile.")
            total = partial
        else:
            context.note(
                f"A channel has no readings where the others have (first at {show(lost.idxmax())} UTC), so the load is "
                f"missing there. If it drew nothing meanwhile, pass --accept {PARTIAL_CHANNELS}."
            )
    return replace(
        max(parts, key=lambda part: part.step),
        starts=kw.index.to_numpy(),
        lengths=lengths.min(axis=1).to_numpy(),
        kw=total.to_numpy(),
    )


def _accepts_partial(download: Download, context: Context) -> bool:
    if accepted := PARTIAL_CHANNELS in download.options.accept:
        context.accepted.append(
            Question(PARTIAL_CHANNELS, "A channel is absent.", download.name, {}, {"accept": [PARTIAL_CHANNELS]})
        )
    return accepted


def _seldom_together(channels: pd.DataFrame) -> bool:
    return bool(channels.notna().all(axis=1).sum() < 0.5 * channels.notna().any(axis=1).sum())


def _take_turns(channels: pd.DataFrame) -> bool:
    """Not if they are mostly read together while all exist, or ever for a whole day: one has then dropped out."""
    spans = _spans(channels)
    shared = channels.loc[max(first for first, _ in spans) : min(last for _, last in spans)]
    together = channels.notna().all(axis=1)
    runs = channels.index.to_series()[together].groupby((~together).cumsum())
    is_brief = not together.any() or (runs.max() - runs.min()).max() < DAY
    return _seldom_together(channels) and is_brief and (together.sum() < 2 or _seldom_together(shared))


def _spans(channels: pd.DataFrame) -> list[tuple[float, float]]:
    """The times of each channel's first and last reading. That of a blank channel is all the time."""
    times = (column.dropna().index for _, column in channels.items())
    return [(own[0], own[-1]) if len(own) else (-np.inf, np.inf) for own in times]


def _with_successions(kw: pd.DataFrame) -> pd.DataFrame:
    """A channel counts as nothing while one that took over from it, or that it took over from, is read."""
    kw, is_read = kw.copy(), kw.notna()
    for (old, (first, last)), (new, (start, end)) in permutations(enumerate(_spans(kw)), 2):
        overlap = last - start
        if overlap < min(DAY, start - first, end - last):  # both may be read on the day of a swap
            kw.loc[is_read[new] & (kw.index > last), old] = 0.0
            kw.loc[is_read[old] & (kw.index < start), new] = 0.0
    return kw


def _with_later_starts(parts: list[Intervals], kw: pd.DataFrame) -> pd.DataFrame:
    """A channel counts as nothing before its first row, where that comes a day or more after the others'."""
    kw, starts, is_read = kw.copy(), kw.index.to_numpy(), kw.notna().any(axis=1).to_numpy()
    for at, part in enumerate(parts):
        if len(part.starts) and part.starts[0] - starts[0] >= DAY:
            kw.loc[(starts < part.starts[0]) & is_read, at] = 0.0
    return kw


def _sum_of_partial(parts: list[Intervals], kw: pd.DataFrame, may_take_turns: bool) -> pd.Series:
    """The sum if a channel drew nothing before its first row and after its last, where that is a day or more."""
    starts, is_read = kw.index.to_numpy(), kw.notna().any(axis=1).to_numpy()
    kw = _with_later_starts(parts, kw)
    for at, part in enumerate(parts):
        if len(part.starts) and starts[-1] - part.starts[-1] >= DAY:
            kw.loc[(starts > part.starts[-1]) & is_read, at] = 0.0
    return kw.sum(axis=1, min_count=1 if may_take_turns and _seldom_together(kw) else len(parts))


def _side_by_side(parts: list[Intervals], values: list[np.ndarray]) -> pd.DataFrame:
    return pd.concat([pd.Series(own, part.starts) for part, own in zip(parts, values, strict=True)], axis=1, sort=True)


def _cut_at(edges: np.ndarray, part: Intervals) -> Intervals:
    """The same load, in the shorter intervals between these edges."""
    if not len(part.starts):
        return part
    owner = np.searchsorted(part.starts, edges[:-1], side="right") - 1
    inside = (owner >= 0) & (edges[:-1] < (part.starts + part.lengths)[owner])
    return replace(part, starts=edges[:-1][inside], lengths=np.diff(edges)[inside], kw=part.kw[owner[inside]])
