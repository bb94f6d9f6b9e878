"""Adding up a file's channels. Where one has no reading the sum is missing, unless another has taken its turn."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from evoload.core.config.reading import GUESSED_CHANNELS, PARTIAL_CHANNELS
from evoload.meter.reading import late_channels as late
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.files import Download
from evoload.meter.reading.intervals import Intervals, Register, register_intervals

Parts = list[tuple[int, Intervals]]
"""The signs and the series that add up to a file's load."""


def parts_of_each(downloads: list[Download], context: Context) -> dict[int, Parts]:
    """By each file's place in the order of age, the parts of its load.

    A register goes on counting between two downloads, so its readings are joined across files, and all of them count
    as the newest file's that has it.
    """
    history: dict[str, list[Register]] = {}
    for download in downloads:
        for label, register in download.registers.items():
            history.setdefault(label, []).append(register)
    found: dict[int, Parts] = {}
    signs: dict[str, int] = {}
    absences: dict[str, list[Download]] = {}
    column = None
    for at, download in enumerate(downloads):
        own = download.registers
        if own:
            # A file that has only some of the counters before it, and no new one, still needs them all.
            if download.options.column != column or not own.keys() < signs.keys():
                signs = {each.channel.label: each.channel.sign for each in download.series if each.channel.label in own}
                column = download.options.column
            absent = sorted(label for label in signs if label not in own or not len(own[label].times))
            absences = {label: [*absences.get(label, []), download] for label in absent}
            if any(history[label][-1] is not register for label, register in own.items()):
                continue
            joined = {label: _joined(history[label]) for label in signs}
            found[at] = _rises(joined, signs, absences, download, context)
        if any(isinstance(each.content, Intervals) for each in download.series):
            found.setdefault(at, []).append((1, _add_up(download, downloads, context)))
    return found


def _rises(
    counters: dict[str, Register],
    signs: dict[str, int],
    absences: dict[str, list[Download]],
    download: Download,
    context: Context,
) -> Parts:
    """The load that counters show. `absences` has, for each counter, the latest files in a row that lack it."""
    if total := _in_turns([counters[label] for label in signs if signs[label] > 0], download, context):
        signed = [(1, total), *((-1, counters[label]) for label in signs if signs[label] < 0)]
    else:
        for label, files in absences.items():
            counters[label] = _beside_others(counters[label], _joined(list(counters.values())).times, files, context)
        signed = [(signs[label], counter) for label, counter in counters.items()]
    return [(sign, register_intervals(register, context)) for sign, register in signed]


def _joined(registers: list[Register]) -> Register:
    times, newest = np.unique(np.concatenate([each.times for each in registers[::-1]]), return_index=True)
    return Register(times, np.concatenate([each.readings for each in registers[::-1]])[newest])


def _in_turns(registers: list[Register], download: Download, context: Context) -> Register | None:
    """The sum of tariff counters that are each read only while they count; None if they are read together."""
    if len(registers) < 2:
        return None
    readings = pd.concat([pd.Series(each.readings, each.times) for each in registers], axis=1, sort=True)
    if readings.empty or not _seldom_together(readings):
        return None
    if not _take_turns(readings) and not late.accepts(PARTIAL_CHANNELS, download, context):
        if not late.accepts(GUESSED_CHANNELS, download, context):
            return None
        ends = [last for _, last in _spans(readings) if readings.index[-1] - last <= late.LONGEST_DELAY]
        readings = readings.loc[: min(ends)]
    context.note("The registers take turns, and each is taken to stand still until it is next read.")
    return Register(readings.index.to_numpy(), readings.ffill().bfill().sum(axis=1).to_numpy())


def _beside_others(register: Register, times: np.ndarray, absences: list[Download], context: Context) -> Register:
    """A counter that the latest files lack stands still at the other counters' `times`, if it is idle or gone."""
    if not len(register.times) or not len(later := times[times > register.times[-1]]):
        return register
    recent = register.readings[register.times >= register.times[-1] - late.LONGEST_DELAY]
    names = [PARTIAL_CHANNELS]
    if later[-1] - register.times[-1] > late.LONGEST_DELAY:
        names.append(GUESSED_CHANNELS)
    is_idle = len(recent) > 1 and np.ptp(recent) == 0
    if is_idle or any(late.accepts(name, each, context) for each in absences for name in names):
        return Register(np.append(register.times, later), np.pad(register.readings, (0, len(later)), mode="edge"))
    late.tell_missing(register.times[-1], later[-1] - register.times[-1] >= DAY, context)
    return register


def _add_up(download: Download, downloads: list[Download], context: Context) -> Intervals:
    """The sum of a file's channels of intervals. Tariff registers take turns, so there a blank counts as nothing."""
    parts = [each.content for each in download.series if isinstance(each.content, Intervals)]
    labels = [each.channel.label for each in download.series if isinstance(each.content, Intervals)]
    records = late.records_of(labels, download, context)
    if len(parts) == 1 and not records:
        return parts[0]
    lengths = _side_by_side(parts, [part.lengths for part in parts])
    if (lengths.max(axis=1) > lengths.min(axis=1)).any():  # channels of different steps
        edges = np.unique(np.concatenate([edge for x in parts for edge in (x.starts, x.starts + x.lengths)]))
        parts = [_cut_at(edges, part) for part in parts]
        lengths = _side_by_side(parts, [part.lengths for part in parts])
    kw = _side_by_side(parts, [part.kw for part in parts])
    # `total` counts a blank as nothing only where the file shows why; `partial` also where a channel has ended.
    may_take_turns = not download.is_standard  # a standard's blank is a gap
    whole = _with_successions(kw)
    if download.is_standard:  # it lists every day of a channel, so one that starts later did not exist before
        whole = _with_later_starts(parts, whole)
    take_turns = may_take_turns and _take_turns(whole)
    total = whole.sum(axis=1, min_count=1 if take_turns else len(parts))
    partial = total.fillna(_sum_of_partial(parts, kw, may_take_turns))
    if take_turns and not _two_alternate(kw):  # a channel that is late looks the same
        records = records or late.presumed_records(labels, download, context)
        take_turns = not any(each.due_from is not None for each in records.values())
    # A channel that earlier files had is needed too, unless the options accept a sum without it.
    by_label = kw.set_axis(labels, axis=1).loc[:, ~pd.Index(labels).duplicated()]
    total = total.mask(late.lacking(by_label, {} if take_turns else records).any(axis=1))
    if (lost := total.isna() & partial.notna()).any():
        total = total.fillna(partial[_accepted(lost, [*records, *labels], download, downloads, context)])
    late.remember(by_label, total, take_turns, records, download, context)
    if (lost := total.isna() & partial.notna()).any():
        silent_since = [each.last_read or 0 for each in records.values() if each.due_from is not None]
        last_whole = total.last_valid_index() or min(silent_since, default=kw.index[0])
        late.tell_missing(lost.idxmax(), kw.index[-1] - last_whole >= DAY, context)
    coarsest = max(parts, key=lambda part: part.step)
    return replace(coarsest, starts=kw.index.to_numpy(), lengths=lengths.min(axis=1).to_numpy(), kw=total.to_numpy())


def _accepted(
    lost: pd.Series, labels: list[str], download: Download, downloads: list[Download], context: Context
) -> pd.Series:
    """Those of the lost intervals in which the options let an absent channel count as nothing."""
    if not late.accepts(PARTIAL_CHANNELS, download, context):
        if GUESSED_CHANNELS in download.options.accept:
            lost = lost & ~late.is_only_late(labels, lost.index.to_numpy(), downloads)
        if not lost.any() or not late.accepts(GUESSED_CHANNELS, download, context):
            return pd.Series(False, lost.index)
    context.note("A channel starts later or ends earlier than the others, and counts as nothing meanwhile.")
    return lost


def _two_alternate(channels: pd.DataFrame) -> bool:
    """Whether one of the channels gives way to another, and comes back."""
    pairs = combinations(channels.notna().to_numpy().T, 2)
    return any(np.count_nonzero(np.diff(one[one != other])) > 1 for one, other in pairs)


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
