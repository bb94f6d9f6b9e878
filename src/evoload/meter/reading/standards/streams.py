"""What the standards share: a file holds several streams of readings, of which only some are the load."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from evoload.core.wording import counted, listed
from evoload.meter.reading.context import Context
from evoload.meter.reading.table import STREAM, Table, table_from_frame

START = "start (UTC)"
Role = Literal["import", "export", "net", "other"]


@dataclass(frozen=True, eq=False)
class Stream:
    meter: str
    role: Role
    name: str
    rows: pd.DataFrame
    """`START`, `value`, `unit`, and whether the value is `estimated` afterwards or `projected` beforehand."""

    @property
    def label(self) -> str:
        return f"{self.role} {self.name}".strip()


def streams_as_table(streams: list[Stream], heading: str, context: Context) -> Table:
    """The rows of the streams that can be the load. Export stays among them, for `--column net`."""
    wanted = (context.options.meter or "").strip().casefold()
    streams = [each for each in streams if wanted and each.meter.casefold() == wanted] or streams
    if context.options.column in (None, "net"):
        streams = _of_the_load(streams, context)
    rows = pd.concat([each.rows.assign(meter=each.meter, **{STREAM: each.label}) for each in streams])
    if projected := int(rows["projected"].sum()):
        context.caution(f"{counted(projected, 'value')} that the supplier forecast, and did not measure, left out.")
    if estimated := int(rows["estimated"].sum()):
        context.note(f"{counted(estimated, 'value')} that the supplier filled in or corrected taken as measured.")
    rows = rows.assign(value=rows["value"].mask(rows["projected"].to_numpy())).drop(columns=["estimated", "projected"])
    if all(each.role == "net" for each in streams):
        heading = f"net {heading}"
    return table_from_frame(rows.rename(columns={"value": heading}).reset_index(drop=True), context)


def _of_the_load(streams: list[Stream], context: Context) -> list[Stream]:
    """A net stream repeats the import and the export, so it serves only where they do not."""
    roles: dict[str, set[Role]] = {}
    for each in streams:
        roles.setdefault(each.meter, set()).add(each.role)
    needed = {"import", "export"} if context.options.column else {"import"}
    netted = {meter for meter, has in roles.items() if "net" in has and not needed <= has}
    kept = [each for each in streams if each.role in (("net",) if each.meter in netted else ("import", "export"))]
    if all(each.role == "export" for each in kept):
        context.pass_over(
            f"it holds no consumption, only {listed(dict.fromkeys(each.label for each in streams))}. "
            "Download the consumption, or pass --column with one of those."
        )
    if unused := dict.fromkeys(each.label for each in streams if each not in kept):
        context.note(f"Not used: {listed(unused)}. --column chooses a channel.")
    return kept


def numeric(cells: Any) -> np.ndarray:
    return np.asarray(pd.to_numeric(np.array(cells, dtype=object), errors="coerce"), dtype=np.float64)
