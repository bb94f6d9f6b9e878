"""Which channels a file must have, because the readings before it had them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.core.config.reading import PARTIAL_CHANNELS
from evoload.meter.reading.clock import show
from evoload.meter.reading.context import ChannelRecord, Context
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.files import Download
from evoload.meter.reading.intervals import Intervals, Series
from evoload.meter.reading.questions import Question
from evoload.meter.reading.vocabulary import TARIFF

LONGEST_DELAY = 14 * DAY
"""In seconds. A channel that has been silent or at zero for longer is out of use, and not late."""

Records = dict[str, ChannelRecord]


def with_known_labels(downloads: list[Download], context: Context) -> list[Download]:
    """Where a file has the rows of only one channel, give it the label that it had beside others in an earlier file."""
    known, result = set(context.precedents.channels), []

    def labelled(series: Series) -> Series:
        channel, table = series.channel, series.channel.timed.table
        shared = (table.samples[at][0] for at in channel.timed.others if table.is_constant(at))
        labels = (channel.label + " " + cell.strip('="') for cell in shared)
        label = next((each for each in labels if each in known), channel.label)
        return replace(series, channel=replace(channel, label=label))

    for download in downloads:
        result.append(replace(download, series=list(map(labelled, download.series))) if known else download)
        if len(download.series) > 1:
            known.update(series.channel.label for series in download.series)
    return result


def records_of(labels: Sequence[str], download: Download, context: Context) -> Records:
    """The records of these channels, and of those summed with them. A file of another layout has none."""
    records = {key: each for key, each in context.precedents.channels.items() if each.column == download.options.column}
    sums = {records[label].sum_name for label in labels if label in records}
    return {label: each for label, each in records.items() if each.sum_name in sums}


def presumed_records(labels: Sequence[str], download: Download, context: Context) -> Records:
    """Where a meter has earlier readings but no records, every channel is due, unless they are tariffs."""
    if context.precedents.finest_step is None or any(map(TARIFF, labels)):
        return {}
    return dict.fromkeys(labels, ChannelRecord(labels[0], download.options.column, due_from=0.0))


def lacking(kw: pd.DataFrame, records: Records) -> pd.DataFrame:
    """For each channel that is due, where the others are read without it, and no new one has taken over from it."""
    is_read = kw.notna()
    is_known = any(each.last_read is not None for each in records.values())
    new = [label for label in kw if is_known and (label not in records or records[label].last_read is None)]
    found = pd.DataFrame(index=kw.index)
    for label, record in records.items():
        if record.due_from is not None:
            own = is_read[label] if label in is_read else pd.Series(False, kw.index)
            last = kw.index[own].max() if own.any() else -np.inf
            successors = [each for each in new if kw.index[is_read[each]].min() > last - DAY]
            is_succeeded = is_read[successors].any(axis=1) & (kw.index > last)
            found[label] = is_read.any(axis=1) & ~own & ~is_succeeded & (kw.index >= record.due_from)
    return found


def remember(
    kw: pd.DataFrame, total: pd.Series, take_turns: bool, records: Records, download: Download, context: Context
) -> None:
    """Update the records. A channel is due once it has been read beside another, until a sum stands without it."""
    times = kw.dropna(how="all").index
    if times.empty or any(times[-1] < (each.last_read or 0) for each in records.values()):
        return  # older history says nothing of what is to come
    blank = ChannelRecord(next((each.sum_name for each in records.values()), kw.columns[0]), download.options.column)
    for label in dict.fromkeys([*records, *kw]):
        record, own = records.get(label, blank), kw[label].dropna() if label in kw else kw.iloc[:0, 0]
        if len(own):
            drawn = own.index[own != 0]
            last_drawn = float(drawn[-1]) if len(drawn) else record.last_drawn
            record = replace(record, last_read=float(own.index[-1]), last_drawn=last_drawn)
            if record.due_from is None and (kw.loc[own.index].count(axis=1) > 1).any():
                record = replace(record, due_from=float(own.index[0]))
        is_idle = record.last_drawn is None or (record.last_read or 0) - record.last_drawn > LONGEST_DELAY
        is_excused = record.last_read != times[-1] and pd.notna(total[times[-1]])
        is_missed = record.last_read != times[-1] and not is_excused and record.due_from is not None
        if take_turns or is_excused or (is_idle and not is_missed):
            record = replace(record, due_from=None)
        context.precedents.channels[label] = record


def is_only_late(labels: Sequence[str], times: np.ndarray, downloads: list[Download]) -> np.ndarray:
    """Which times lie in a short silence of one of these channels, going by all the files."""
    found, end = np.zeros(len(times), bool), max(each.last for each in downloads)
    for label in labels:
        parts = [each.content for file in downloads for each in file.series if each.channel.label == label]
        own = [each.starts[~np.isnan(each.kw)] for each in parts if isinstance(each, Intervals)]
        read = np.concatenate([[-np.inf], np.unique(np.concatenate([[], *own])), [end]])
        after = np.searchsorted(read[:-1], times)
        found |= (read[after] - read[after - 1] <= LONGEST_DELAY) & ((read[after] != times) | (after == len(read) - 1))
    return found


def accepts(name: str, download: Download, context: Context) -> bool:
    """Whether a channel that is absent may count as nothing, by the user's choice or by a migration's."""
    if accepted := name in download.options.accept:
        context.accepted.append(Question(name, "A channel is absent.", download.name, {}, {"accept": [name]}))
    return accepted


def tell_missing(first: float, is_overdue: bool, context: Context) -> None:
    """A source's notes reach nobody, so a channel that is overdue is reported like a row that cannot be used."""
    tell = context.leave_out if is_overdue else context.caution
    tell(
        f"A channel has no readings where the others have (first at {show(first)} UTC), so the load is missing there. "
        f"If it drew nothing meanwhile, or is gone for good, pass --accept {PARTIAL_CHANNELS}, or set data.accept."
    )
