"""Join a meter's files on one grid. Where they overlap, the newer wins."""

from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.wording import listed
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.meter.reading.adding import parts_of_each
from evoload.meter.reading.checks import check_load
from evoload.meter.reading.context import Context, NoReadingsError
from evoload.meter.reading.files import Download, unnumbered
from evoload.meter.reading.gridding import on_grid, plan_grid
from evoload.meter.reading.late_channels import with_known_labels
from evoload.meter.reading.overlaps import OverlapCheck


def join_files(downloads: list[Download], context: Context) -> Meter:
    """The load of files that are in order of age, without their inputs."""
    downloads = with_known_labels(downloads, context)
    newest, zone = downloads[-1], context.zone or "UTC"
    if len(downloads) > 1:
        context.name = listed([download.name for download in downloads], 2)
        name = unnumbered(newest.name)
        context.note(f"{len(downloads)} files are joined. In any overlap the newer wins; the newest is {name!r}.")
    files = parts_of_each(downloads, context)
    files = {at: own for at, own in files.items() if all(np.isfinite(part.kw).any() for _, part in own)}
    parts = [part for own in files.values() for _, part in own]
    if not parts:
        raise NoReadingsError(
            f"{context.name}: found no readings: the load's cells are all empty. Check the export, or pass --column."
        )
    grid = plan_grid(parts, context)
    context.precedents.finest_step = min(part.step for part in parts)

    def as_meter(kw: np.ndarray, first: int = 0) -> Meter:
        step = timedelta(seconds=grid.step)
        index = make_grid(pd.Timestamp(int(grid.edges[first]), unit="s", tz="UTC"), len(kw), step, zone)
        return Meter(pd.Series(kw, index, name="load_kw"), step, zone, keep_faults=context.options.keep_faults)

    load = np.full(len(grid.edges) - 1, np.nan)
    ranks = np.full(len(load), -1)
    overlaps = OverlapCheck(as_meter, context)
    for at, own in files.items():
        newer = np.sum([sign * on_grid(part, grid, context) for sign, part in own], axis=0)
        overlaps.add(downloads[at], load, newer)
        rank = _ranks(downloads[: at + 1], grid.edges) if downloads[at].registers else at
        wins = ~np.isnan(newer) & (rank >= ranks)
        load, ranks = np.where(wins, newer, load), np.where(wins, rank, ranks)
    overlaps.finish(load)
    present = np.flatnonzero(~np.isnan(load))
    if not len(present):
        raise NoReadingsError(
            f"{context.name}: its readings do not fill one interval of the resolution. Export more, or pass a finer "
            "--resolution."
        )
    # The meter starts with the file's first row, even a blank one, and ends with its last reading.
    first = min(present[0], int(np.searchsorted(grid.edges, min(part.starts[0] for part in parts))))
    load = load[first : present[-1] + 1]
    check_load(load, grid.step, newest.options, bool(newest.registers) or newest.is_standard, context)
    return as_meter(load, first)


def _ranks(downloads: list[Download], edges: np.ndarray) -> np.ndarray:
    """How new a joined register is in each interval: as new as the file that covers it, and else the oldest."""
    ranks = np.full(len(edges) - 1, -1)
    for number, download in enumerate(downloads):
        for register in download.registers.values():
            if len(register.times):
                first, last = np.searchsorted(edges, register.times[[0, -1]], side="right")
                ranks[max(first - 1, 0) : max(last - 1, 0)] = number
    return ranks
