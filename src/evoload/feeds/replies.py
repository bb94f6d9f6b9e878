"""Reading a source's replies, which may be too short to show what the earlier ones did."""

import re
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.config.feeds import SourceSettings
from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY, HOUR, WEEK, format_duration, parse_duration
from evoload.core.errors import SourceError
from evoload.feeds.holes import HoleRecord
from evoload.feeds.source import Fetch, uses_since
from evoload.meter.grid import make_grid
from evoload.meter.layers import INPUTS_AHEAD, split_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_layer
from evoload.meter.reading.context import ChannelRecord, Context, Layout, NoReadingsError, Precedents
from evoload.migrations.pulls import FORMAT_VERSION, upgrade_source_state
from evoload.site.stores.ledger import Ledger

_TELLING_ROWS = 48
"""A reply with so many readings shows how the source writes them."""
_MOST_BROKEN = 0.05
"""As a share of a reply's lines."""
_GROUPS = (HOUR / 4, HOUR / 2, HOUR, DAY, WEEK, 30 * DAY)
"""What queries usually group by."""
_LAG = re.compile(r"(?i)<=?\s*(?:now\(\)|current_timestamp)\s*-\s*(?:interval\s*)?'?([1-9]\d*)\s*(m(?!on|s|il)|[hdw])")
"""A query that ends before the present, as with `time < now() - 1h`."""


class SourceState(BaseModel):
    """What a ledger remembers of a source. It starts afresh when the source is edited to be another."""

    settings: SourceSettings = Field(exclude=True)
    role: str = Field(exclude=True)
    format_version: int = FORMAT_VERSION
    identity: str
    start: datetime | None = None
    """From when the weather has been pulled."""
    until: datetime | None = None
    """How far its values have reached."""
    memory: dict[str, Any] = {}
    """What the source keeps from pull to pull, such as the files that it has read."""
    layouts: list[tuple[tuple[str, ...], Layout]] = []
    date_order: str | None = None
    holes: dict[date, HoleRecord] = {}
    taken: dict[str, list[str]] = {}
    """Of each dropped file that is held back, the meters that were taken. Reading them again could undo corrections."""
    has_failed: bool = False
    """Whether the last pull lost more than single rows."""

    @classmethod
    def of(cls, role: str, settings: SourceSettings) -> Self:
        return cls(settings=settings, role=role, identity=settings.identity)

    @classmethod
    def recall(cls, ledger: Ledger, role: str, settings: SourceSettings) -> Self:
        stored = ledger.recall(f"source {role}") or {}
        if stored.get("identity") != settings.identity:
            return cls.of(role, settings)
        return cls(settings=settings, role=role, **upgrade_source_state(stored))

    def remember(self, ledger: Ledger) -> None:
        ledger.remember({f"source {self.role}": self.model_dump(mode="json")})


def read_reply(
    file: Path,
    options: ReadingOptions,
    state: SourceState,
    zone: str | None = None,
    step: float | None = None,
    bad_rows: list[str] | None = None,
    channels: dict[str, ChannelRecord] | None = None,
) -> Meter | None:
    """None if it has no readings. The first long reply settles what a stamp marks, and whether values count up.

    `zone` and `step` are those of the meter, if it is held already. Rows that cannot be used are left out, and
    described in `bad_rows`. The `channels` of its files stand in until the source's own are remembered.
    """
    layouts = {headings: Layout(**vars(layout)) for headings, layout in state.layouts}
    own = options.for_source(is_first=zone is None and step is None)
    stamps_zone = zone if own.timezone == options.timezone else own.timezone
    context = Context(own, zone=stamps_zone, date_order=state.date_order, layouts=layouts, needs_inputs=False)
    remembered = {key[-1]: layout.channel for key, layout in state.layouts if layout.channel}
    context.precedents = Precedents(finest_step=step, channels=remembered or channels or {})
    context.bad_rows = [] if bad_rows is None else bad_rows
    try:
        meter = read_layer(file, None, context, INPUTS_AHEAD)
    except NoReadingsError:
        return None
    if meter.load.count() >= _TELLING_ROWS:
        state.layouts = list(context.layouts.items())[-20:]
        state.date_order = context.date_order
    shown = context.precedents.channels
    state.layouts = [(key, replace(layout, channel=shown.get(key[-1]))) for key, layout in state.layouts]
    if meter.step < DAY:  # a source's own zone is that of its stamps, and not the site's
        meter = replace(meter, timezone=zone or options.timezone or meter.timezone)
    return split_inputs(meter, options.sensors)


def without_broken_lines(file: Path, copy: Path) -> list[int]:
    """Copy a text table without the few lines that have a lone quotation mark, a NUL, or more cells than headings.

    Returns their numbers. If there are none, or so many that the file is no plain table, nothing is copied.
    """
    lines = file.read_bytes().splitlines(keepends=True) or [b""]
    separator = max((b",", b";", b"\t", b"|"), key=lines[0].count)
    bare = [re.sub(rb'"[^"]*"', b"", line) for line in lines]
    most = bare[0].count(separator)
    broken = {at for at, line in enumerate(bare, 1) if b'"' in line or b"\0" in line or line.count(separator) > most}
    if not most or not 0 < len(broken) <= max(1, _MOST_BROKEN * len(lines)):
        return []
    copy.write_bytes(b"".join(line for at, line in enumerate(lines, 1) if at not in broken))
    return sorted(broken)


@dataclass
class Part:
    """One meter's rows in a reply, and what is known of that meter."""

    file: Path
    options: ReadingOptions
    state: SourceState
    """What this meter's earlier replies showed."""
    held: Meter | None
    finest_step: float | None
    """In seconds."""
    channels: dict[str, ChannelRecord] | None = None
    """What the meter's files showed of them."""

    def __post_init__(self) -> None:
        self.shown = self.state.model_copy()
        """The same, once this part has been read."""

    def read(self) -> tuple[Meter | None, list[str]]:
        """Its readings at the step of those held, if it has any, and what is wrong with the rows that are left out."""
        bad_rows: list[str] = []
        held = self.held
        zone = held.timezone if held else None
        new = read_reply(self.file, self.options, self.shown, zone, self.finest_step, bad_rows, self.channels)
        if held is not None and new is not None and new.step < held.step and not held.step % new.step:
            coarser = self.options.model_copy(update={"resolution": format_duration(held.step)})
            new = read_reply(self.file, coarser, self.shown, zone, self.finest_step, channels=self.channels)
        if held is not None and new is not None and (step := self._step_of(new)) != held.step:
            raise SourceError(
                f"Its readings are {format_duration(step)} apart, and those held are {format_duration(held.step)}. "
                "Ask the source for that step, or set data.resolution."
            )
        return new, bad_rows

    def remember(self) -> None:
        """Keep what this reply showed, for reading later ones. Do not call it for a reply that was refused."""
        self.state.layouts, self.state.date_order = self.shown.layouts, self.shown.date_order

    def _step_of(self, new: Meter) -> timedelta:
        """The reader takes a few rows to have the step of those held, though they may be sums over days or weeks."""
        times = new.load.dropna().index
        if self.state.layouts or self.state.settings.plain_kind == "folder" or len(times) < 2:
            return new.step
        gaps = times[1:] - times[:-1]
        longer = (group for group in _GROUPS if group > new.step and np.allclose(gaps / group, 1, atol=0.1))
        return next(longer, new.step)


def whole_intervals(new: Meter, part: Part, asked: Fetch, now: datetime) -> Meter:
    """A reply's readings without a first or last interval that the edge of the query may have cut through."""
    if asked.settings.plain_kind == "folder":
        return new
    if _first_may_be_partial(new, part.held, asked):
        first = new.load.first_valid_index()
        inputs = {name: getattr(new, name).drop(first, errors="ignore") for name in ("known_ahead", "sensors")}
        new = replace(new, load=new.load.mask(new.load.index == first), **inputs)
    return replace(new, load=new.load.mask(is_unfinished(new, asked.settings, now)))


def is_unfinished(new: Meter, settings: SourceSettings, now: datetime) -> np.ndarray:
    """Marks the interval that the end of the query falls in."""
    query_end = now
    if lag := _LAG.search(settings.query or ""):
        query_end -= parse_duration(lag[1] + lag[2].lower().replace("m", "min"))
    ends = make_grid(new.start, len(new) + 1, new.step, new.timezone)[1:]
    return np.asarray((new.load.index <= query_end) & (ends > query_end))


def _first_may_be_partial(new: Meter, held: Meter | None, asked: Fetch) -> bool:
    """A group that the start of the query falls in sums only its later rows. No group is longer than the step."""
    first = new.load.dropna().head(2)
    since = asked.since
    if uses_since(asked.settings):
        # A source may take the start on a clock that is up to a day from ours.
        latest = since if held is None else max(since, min(since + DAY, held.end))
        if since - DAY - new.step < first.index[0] < latest:
            return True
    if held is None or len(first) < 2:
        return False
    # The source may choose its own start, as in "the last seven days". Then the first reading alone has changed.
    old = held.load.reindex(first.index)
    return bool(old.notna().all() and np.isclose(first, old, rtol=1e-6).tolist() == [False, True])
