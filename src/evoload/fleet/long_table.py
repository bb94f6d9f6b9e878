"""A long DataFrame of many meters, as the Python interface takes it."""

from dataclasses import replace
from typing import Any

import pandas as pd

from evoload.core.errors import EvoloadError, UnreadableFileError
from evoload.core.wording import listed
from evoload.fleet.plan import ReadSpan
from evoload.fleet.tree import check_size
from evoload.meter.frames import is_frame, to_pandas
from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter

_NIXTLA = {"unique_id": "meter", "ds": "timestamp", "y": "load_kw"}
_NEEDED = ["meter", "timestamp", "load_kw"]


def read_long_table(table: pd.DataFrame, options: dict[str, Any]) -> dict[str, Meter]:
    """Each meter from its first reading on, by its id as text. `options` are those of `read_meter`.

    Raises:
        EvoloadError: If a column is missing, a row names no meter, or a meter cannot be read.
    """
    table = to_pandas(table) if is_frame(table) else table
    if not isinstance(table, pd.DataFrame):
        raise UnreadableFileError(f"A fleet takes a long DataFrame, not a {type(table).__name__}.")
    if any(table.index.names):
        table = table.reset_index(drop=set(table.index.names) <= set(table.columns))
    table = table.rename(columns={old: new for old, new in _NIXTLA.items() if new not in table})
    if not set(_NEEDED) <= set(table.columns):
        raise UnreadableFileError(
            f"The table has {listed(table.columns)}. Name its columns meter, timestamp and load_kw, or unique_id, "
            "ds and y."
        )
    if table.empty or table["meter"].isna().any():
        raise UnreadableFileError("The table is empty, or some rows name no meter. Fill in their ids, or remove them.")
    groups = table.drop(columns="meter").groupby(table["meter"].astype(str).to_numpy(), sort=False)
    check_size(groups.ngroups)
    meters = {}
    for name, rows in groups:
        try:
            meter = read_meter(rows.dropna(axis=1, how="all"), **{"column": "load_kw"} | options)
        except EvoloadError as error:
            error.args = (f"Meter {listed([name])}: {error}",)
            raise
        meters[name] = replace(meter.between(meter.position(meter.load.first_valid_index())), name=name)
    return meters


def span_of(meter: Meter) -> ReadSpan:
    return ReadSpan(meter.start, meter.end, meter.step, meter.timezone)
