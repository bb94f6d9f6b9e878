"""Reading a source's replies, which may be too short to show what the earlier ones did."""

import hashlib
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from evoload.config.feeds import SourceSettings
from evoload.config.reading import ReadingOptions
from evoload.errors import SourceError
from evoload.meter.layers import INPUTS_AHEAD, split_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_layer
from evoload.meter.reading.context import Context, Layout, NoReadingsError, Precedents
from evoload.stores.ledger import Ledger

_TELLING_ROWS = 48
_WRONG_UNIT = 100
_IDENTITY = {"kind", "url", "query", "path", "params", "latitude", "longitude"}


class SourceState(BaseModel):
    """What a ledger remembers of a source. It starts afresh when the source is edited to be another."""

    settings: SourceSettings = Field(exclude=True)
    role: str = Field(exclude=True)
    identity: str
    start: datetime | None = None
    until: datetime | None = None
    """How far its values have reached."""
    memory: dict[str, Any] = {}
    """The source's own."""
    layouts: list[tuple[tuple[str, ...], Layout]] = []
    date_order: str | None = None

    @classmethod
    def of(cls, role: str, settings: SourceSettings) -> Self:
        identity = hashlib.sha256(settings.model_dump_json(include=_IDENTITY).encode()).hexdigest()[:8]
        return cls(settings=settings, role=role, identity=identity)

    @classmethod
    def recall(cls, ledger: Ledger, role: str, settings: SourceSettings) -> Self:
        new, stored = cls.of(role, settings), ledger.recall(f"source {role}") or {}
        return cls(settings=settings, role=role, **stored) if stored.get("identity") == new.identity else new

    def remember(self, ledger: Ledger) -> None:
        ledger.remember({f"source {self.role}": self.model_dump(mode="json")})


def read_reply(
    file: Path, options: ReadingOptions, state: SourceState, zone: str | None = None, step: float | None = None
) -> Meter | None:
    """None if it has no readings. The first long reply settles what a stamp marks, and whether values count up."""
    layouts = {headings: Layout(**vars(layout)) for headings, layout in state.layouts}
    context = Context(options, zone=zone, date_order=state.date_order, layouts=layouts, needs_inputs=False)
    context.precedents = Precedents(finest_step=step)
    try:
        meter = read_layer(file, None, context, INPUTS_AHEAD)
    except NoReadingsError:
        return None
    if meter.load.count() >= _TELLING_ROWS:
        state.layouts, state.date_order = list(context.layouts.items())[-20:], context.date_order
    return split_inputs(meter, options.sensors)


def changed_readings(held: pd.Series, new: pd.Series) -> pd.Series:
    """Those of `new` that `held` lacks or has otherwise.

    Raises:
        SourceError: If the two are in different units, to judge by a day or more that both have.
    """
    new = new.dropna()
    old = held.reindex(new.index)
    ratios = (new / old)[(new != 0) & (old != 0)].dropna().abs()
    if len(ratios) >= _TELLING_ROWS // 2 and not 1 / _WRONG_UNIT < (ratio := ratios.median()) < _WRONG_UNIT:
        raise SourceError(
            f"Its readings are {ratio:.4g} times those that are held for the same hours, so none were taken. Put the "
            "unit in the column's name, such as load_w."
        )
    return new[~np.isclose(new, old, rtol=1e-9, atol=0)]
