"""Readings that the user has taken back, or has declared real."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.core.config.base import span_text
from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY
from evoload.core.errors import SettingsError
from evoload.meter.grid import to_utc
from evoload.meter.meter import Caution, Meter, Withdrawal
from evoload.meter.screen.suspicion import GAP

Action = Literal["void", "confirm", "restore"]
_SET_THE_VALUES = {"unit", "column", "meter", "cumulative", "resolution", "timezone", "stamp", "clock"}
"""The reading options whose change would give the same readings other values, or other times."""


class Ruling(BaseModel, frozen=True):
    """The user's word on some stored readings. It does not reach other values that come later for the same times."""

    action: Action
    """`confirm` overrules the screen too. `restore` only ends a withdrawal, of readings that were posted again."""
    at: datetime
    start: datetime
    end: datetime
    values: tuple[float | None, ...]
    """In kW, for each interval from `start`."""
    read_with: str
    """The options that gave those values. Under other options, the ruling holds for the whole span."""

    @classmethod
    def on(cls, action: Action, load: pd.Series, meter: Meter, options: ReadingOptions) -> "Ruling":
        """`load` has the values, at a run of the meter's intervals."""
        end = meter.grid(1)[meter.position(load.index[-1]) + 1]
        values = tuple(None if np.isnan(each) else each for each in load.tolist())
        now = pd.Timestamp.now("UTC")
        return cls(action=action, at=now, start=load.index[0], end=end, values=values, read_with=_read_with(options))

    def reaches(self, meter: Meter, options: ReadingOptions) -> np.ndarray:
        """Which of the meter's readings it is about."""
        found = in_span(meter, self.start, self.end)
        if self.read_with == _read_with(options) and found.sum() == len(self.values):
            found[found] = np.isclose(meter.load.to_numpy()[found], np.array(self.values, float), rtol=1e-6, atol=0)
        return found


def _read_with(options: ReadingOptions) -> str:
    return options.model_dump_json(include=_SET_THE_VALUES, exclude_none=True)


def span_times(span: str, timezone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The start and the end of `FROM..TO`: two dates on the site's clock, both included, or two times."""
    first, last = span_text(span).split("..")
    if "T" not in last:
        last = (date.fromisoformat(last) + DAY).isoformat()
    start, end = to_utc(first, timezone), to_utc(last, timezone)
    if end <= start:
        raise SettingsError(f"The span {span!r} does not end after it starts. Write the earlier date or time first.")
    return start, end


def in_span(meter: Meter, start: datetime, end: datetime) -> np.ndarray:
    """Which intervals lie in a span, wholly or in part."""
    edges = meter.grid(1)
    return np.asarray((edges[1:] > start) & (edges[:-1] < end))


def without_withdrawn(meter: Meter, options: ReadingOptions, rulings: Sequence[Ruling] = ()) -> Meter:
    """Blank the spans of the option `void`, and then apply the rulings in their order."""
    if not options.void and not rulings:
        return meter
    is_void, is_confirmed = np.zeros((2, len(meter)), bool)
    for span in options.void:
        is_void |= in_span(meter, *span_times(span, meter.timezone))
    # A model may have learned from withdrawn readings, so a withdrawal is remembered after newer values have come.
    # It has not learned from those that the screen had set aside.
    standing: list[tuple[Ruling, np.ndarray]] = []
    for ruling in rulings:
        reached = ruling.reaches(meter, options)
        is_void[reached], is_confirmed[reached] = ruling.action == "void", ruling.action == "confirm"
        if ruling.action == "void":
            standing.append((ruling, _had_values(ruling, meter) & ~(reached & (meter.flags > GAP))))
        else:
            standing = [(earlier, left & ~_same(earlier, ruling, meter, options)) for earlier, left in standing]

    notes = meter.notes
    if count := int((is_void & meter.load.notna()).sum()):
        notes = (*notes, Caution(f"Readings that you have voided count as missing: {count:,} in all."))
    edges = meter.grid(1)
    changes = np.flatnonzero(np.diff(is_confirmed, prepend=False, append=False))
    return replace(
        meter,
        load=meter.load.mask(is_void),
        notes=notes,
        confirmed=tuple(zip(edges[changes[::2]], edges[changes[1::2]], strict=True)),
        withdrawals=tuple(Withdrawal(each.start, each.end, each.at) for each, left in standing if left.any()),
    )


def _had_values(ruling: Ruling, meter: Meter) -> np.ndarray:
    found = in_span(meter, ruling.start, ruling.end)
    if found.sum() == len(ruling.values):
        found[found] = [each is not None for each in ruling.values]
    return found


def _same(earlier: Ruling, later: Ruling, meter: Meter, options: ReadingOptions) -> np.ndarray:
    """Which readings both rulings are about."""
    return np.asarray(earlier.reaches(meter, options) & later.reaches(meter, options))
