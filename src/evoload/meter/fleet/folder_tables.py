"""Which files of a folder are tables of several meters, such as monthly exports, and which are one meter's."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.core.progress import Progress, silent
from evoload.meter.fleet.tables import Cut, cut_table, may_hold_meters, may_name_meters
from evoload.meter.reading.files import options_beside

_MOST_SHARED = 0.3
"""Tables that share more of their times than this are of one period."""
_LEAST_ALIKE = 0.8
"""The share of readings that a second download leaves as they were."""


def options_for(file: Path, options: ReadingOptions) -> ReadingOptions:
    return options.changed(options_beside(file))


def cut_tables(files: list[Path], options: ReadingOptions, scratch: Path, progress: Progress) -> dict[Path, Cut]:
    """The files whose meters are named within them."""
    sure: dict[Path, Cut] = {}
    likely: dict[Path, Cut] = {}
    single: dict[Path, Cut] = {}
    are_circuits = False
    for at, file in enumerate(files):
        is_sure = len(files) == 1 or may_name_meters(file)
        if is_sure or (not are_circuits and may_hold_meters(file)):
            cut = _cut(file, options, scratch)
            if len(cut.pieces) < 2 or not cut.side_by_side:
                single[file] = cut
            elif is_sure:
                sure[file] = cut
            else:
                are_circuits = any(_repeats(cut, other) for other in likely.values())
                likely[file] = cut
        progress("looking through the files", at + 1, len(files))
    several = sure | ({} if are_circuits else likely)
    counts = Counter(name for cut in (*several.values(), *single.values()) for name, _ in cut.pieces)
    for file in several.keys() - sure.keys():  # columns that no other table continues are one meter's
        if all(piece.shared and counts[name] == 1 for name, piece in several[file].pieces):
            del several[file]
    known = {key for cut in several.values() for name, piece in cut.pieces for key in (name, piece.head)}
    # A month may hold just one of the meters: it has a known id, or the same headings as the other months.
    return several | {
        file: cut for file, cut in single.items() if any({name, piece.head} & known for name, piece in cut.pieces)
    }


def _cut(file: Path, options: ReadingOptions, scratch: Path) -> Cut:
    with suppress(EvoloadError):  # reading it as one meter gives the reason
        if not (own := options_for(file, options)).meter:
            return cut_table(file, own, scratch, silent)
    return Cut()


def _repeats(cut: Cut, other: Cut) -> bool:
    """The same names at the same times are two sites' circuits, unless the readings are the same too."""
    bar = min(max(cut.period), max(other.period))
    fewer = min(sum(mark <= bar for mark in each.period) for each in (cut, other))
    same_period = len(cut.period & other.period) > _MOST_SHARED * fewer
    alike = [cut.readings[key] == other.readings[key] for key in cut.readings.keys() & other.readings.keys()]
    if sum(alike) > _LEAST_ALIKE * len(alike):
        return False
    return same_period and not dict(cut.pieces).keys().isdisjoint(dict(other.pieces))
