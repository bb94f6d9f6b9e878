"""Taking a project's readings back, and declaring them real. Either is an arrival, so git and DVC cannot lose it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY
from evoload.core.errors import ProjectError, SettingsError
from evoload.meter.gate import differs
from evoload.meter.meter import Meter
from evoload.meter.withdrawals import Ruling, in_span, span_times
from evoload.models.period import local
from evoload.project.alerts.events import announce
from evoload.project.data.checkpoint import best_reading
from evoload.project.data.mirror import changing
from evoload.project.layout import Project


@dataclass(frozen=True)
class Voided:
    """What `void` has done."""

    start: pd.Timestamp
    end: pd.Timestamp
    readings: int
    """How many are stored for the span."""
    sentence: str


def void(project: Project, span: str, undo: bool = False) -> Voided:
    """Withdraw the readings of a span, or with `undo` declare them real.

    Raises:
        SettingsError: If the span is malformed, holds no reading, or would leave under a day of them.
        ProjectError: If the project's readings cannot be read.
    """
    with changing(project) as draft:
        held = best_reading(project)
        if held.trouble:
            raise ProjectError(f"Nothing was changed. {held.trouble}")
        ruling = ruling_on(span, undo, held.meter, held.files.meter, project.settings.data)
        draft.add_ruling(ruling)
        draft.commit()
    return announced(project, ruling, held.meter)


def ruling_on(span: str, undo: bool, meter: Meter, stored: Meter, options: ReadingOptions) -> Ruling:
    """`stored` is the meter with the readings that earlier rulings have withdrawn."""
    chosen = in_span(meter, *span_times(span, meter.timezone))
    load = stored.load.reindex(meter.load.index[chosen])
    if not load.count():
        raise SettingsError(
            f"There is no reading in {span}. The readings run from {local(meter.start, meter)} to "
            f"{local(meter.end, meter)}; check the dates."
        )
    if not undo and meter.load[~chosen].count() < DAY // meter.step:
        raise SettingsError(f"Without {span}, under a day of readings would be left. Add the right ones first.")
    return Ruling.on("confirm" if undo else "void", load, meter, options)


def is_voided(new: pd.Series, meter: Meter, stored: Meter) -> np.ndarray:
    """Which of `new` are the very readings that the user has voided. `stored` is the meter that still has those."""
    is_blank = new.index.isin(meter.load.index) & meter.load.reindex(new.index).isna().to_numpy()
    return np.asarray(is_blank & ~differs(new, stored.load))


def restoring(new: pd.Series, meter: Meter, stored: Meter, options: ReadingOptions) -> list[Ruling]:
    """A ruling, if voided readings are among `new`. Whoever posts them again means them to count."""
    if (again := new[is_voided(new, meter, stored)]).empty:
        return []
    span = again.reindex(meter.load.loc[new.index[0] : new.index[-1]].index)
    return [Ruling.on("restore", span, meter, options)]


def announced(project: Project, ruling: Ruling, meter: Meter) -> Voided:
    start, end = (pd.Timestamp(each).tz_convert(meter.timezone) for each in (ruling.start, ruling.end))
    count, undo = sum(each is not None for each in ruling.values), ruling.action == "confirm"
    which = f"The readings from {local(start, meter)} to {local(end, meter)}, {count:,} in all,"
    sentence = f"{which} count as {'real' if undo else 'missing'} from now on."
    announce(project, "confirmed" if undo else "void", sentence, start=start.isoformat(), end=end.isoformat())
    return Voided(start, end, count, sentence)
