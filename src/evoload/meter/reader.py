"""Reading a plain CSV of stamps and kW, or the original household file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.config.reading import ReadingOptions
from evoload.durations import parse_duration
from evoload.errors import UnreadableFileError
from evoload.meter.meter import Meter


def read_meter(source: str | os.PathLike[str], **keywords: Any) -> Meter:
    """Read a meter file onto a regular UTC grid."""
    options, path = ReadingOptions.parse(keywords), Path(source)
    files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
    try:
        load = pd.concat([_read(file, options) for file in files])
        load = load[load.index.notna() & ~load.index.duplicated(keep="last")].sort_index()
        step = parse_duration(options.resolution or pd.Series(load.index).diff().mode()[0].to_pytimedelta())
    except (OSError, ValueError, LookupError) as error:
        raise UnreadableFileError(f"{path}: found no readings. Give a CSV with a time and a load column.") from error
    load = load.resample(step).mean().rename("load_kw").rename_axis("timestamp")
    return Meter(load, step, options.timezone or "UTC", path.stem)


def _read(file: Path, options: ReadingOptions) -> pd.Series:
    table = pd.read_csv(file, sep=";" if pd.read_csv(file, nrows=0).shape[1] == 1 else ",", na_values="?")
    if "Time" in table and "Date" in table:
        stamps = pd.to_datetime(table.pop("Date") + table.pop("Time"), format="%d/%m/%Y%H:%M:%S")
    else:
        stamps = pd.to_datetime(table.pop(table.columns[0]), format="ISO8601")
    index = pd.DatetimeIndex(stamps).as_unit("ns")
    if index.tz is None:
        index = index.tz_localize(options.timezone or "UTC", ambiguous=np.ones(len(index), bool), nonexistent="NaT")
    return table[options.column or table.columns[0]].astype(float).set_axis(index.tz_convert("UTC"))
