"""The one way in for new readings, whether they are posted, added as files, or pulled for a project or a fleet."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd

from evoload.core.durations import WEEK
from evoload.core.wording import counted
from evoload.meter.gate import Refusal, admit, differs
from evoload.meter.meter import Meter


@dataclass(frozen=True)
class Added:
    """What a delivery has changed."""

    meter: Meter
    """As it is afterwards."""
    times: pd.DatetimeIndex
    """Of the readings that were added or corrected."""
    corrected: int = 0
    notes: tuple[str, ...] = ()
    """What the reader decided about the delivery."""
    refused: tuple[Refusal, ...] = ()

    @property
    def added(self) -> int:
        return len(self.times) - self.corrected

    @property
    def until(self) -> pd.Timestamp:
        """The end of the readings, on the site's clock."""
        return self.meter.end.tz_convert(self.meter.timezone)

    @property
    def set_aside(self) -> int:
        """How many of the readings that were added or corrected the site cannot have drawn."""
        return int(self.meter.load.index[self.meter.screening.is_gross].isin(self.times).sum())


def take_in(
    held: Meter | None,
    new: pd.Series,
    store: Callable[[pd.Series], Meter],
    replace: bool = False,
    in_part: bool = False,
) -> Added:
    """Pass readings through the gate, and store them.

    Args:
        held: The readings so far; None for a meter's first.
        new: Mean kW by the start of each interval, in order of time.
        store: Is given the readings that pass and are not held already. It returns the meter, once they are on disk.
        replace: Whether they replace the stored ones, though their scale differs.
        in_part: Whether the good ones are taken though others are refused, as a source cannot mend its reply.

    Raises:
        RefusedReadingsError: If any is refused; or with `in_part`, if that leaves a new meter with none.
    """
    admission = admit(held, new, datetime.now(UTC), replace)
    is_enough = in_part and (held is not None or not admission.readings.empty)
    meter = store(admission.readings if is_enough else admission.all_or_none())
    held = meter.head(0) if held is None else held
    load = meter.load.dropna()
    times = load.index[differs(load, held.load)]
    notes = tuple(note for note in meter.notes if note not in held.notes)
    return Added(meter, times, int(held.load.reindex(times).count()), notes, admission.refused)


def set_aside_trouble(meter: Meter, among: pd.DatetimeIndex | None = None) -> str | None:
    """Describe the readings that are set aside `among` these times, or by default in the last week."""
    load = meter.load[meter.screening.is_gross]
    load = load[load.index >= meter.end - WEEK if among is None else load.index.isin(among)]
    if load.empty:
        return None
    return (
        f"Set aside, as the site cannot have drawn such a load: {counted(len(load), 'reading')} from "
        f"{load.index[0].tz_convert(meter.timezone).isoformat()}, such as {load.iloc[0]:,.6g} kW. No forecast uses "
        "them. Check the unit and the sign, and send them again; if they are real, run `evoload void SPAN --undo`."
    )
