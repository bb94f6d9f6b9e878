"""A Meter as Parquet: meter.parquet holds the series with its flags, and inputs.parquet the other columns."""

import io
import json
from dataclasses import astuple
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.errors import ProjectError
from evoload.core.files import replacing
from evoload.meter.grid import make_grid
from evoload.meter.inputs import Heading
from evoload.meter.meter import Meter, Withdrawal
from evoload.meter.screen.suspicion import GAP, KINDS

FORMAT_VERSION = 2
_SERIES, _INPUTS = "meter.parquet", "inputs.parquet"


def meter_table(meter: Meter) -> pd.DataFrame:
    """The table that is stored and that the expectations check."""
    flags = meter.flags
    faults = {KINDS[flag]: flags == flag for flag in range(GAP, len(KINDS))}
    return pd.DataFrame({"timestamp": meter.load.index, "load_kw": meter.load.to_numpy(), **faults})


def _facts_of(meter: Meter) -> str:
    facts = {
        "format_version": FORMAT_VERSION,
        "step_seconds": meter.step.total_seconds(),
        "timezone": meter.timezone,
        "name": meter.name,
        "notes": meter.notes,
        "keep_faults": meter.keep_faults,
        "confirmed": [[each.isoformat() for each in span] for span in meter.confirmed],
        "withdrawals": [[each.isoformat() for each in astuple(withdrawal)] for withdrawal in meter.withdrawals],
        "headings": list(map(astuple, meter.headings)),
        "known_ahead": list(meter.known_ahead.columns),
        "sensors": list(meter.sensors.columns),
    }
    return json.dumps(facts)


def save_meter(meter: Meter, folder: Path) -> None:
    table = meter_table(meter)
    table.attrs["evoload"] = _facts_of(meter)
    inputs = [part for part in (meter.known_ahead, meter.sensors) if len(part.columns)]
    with replacing(folder) as draft:
        draft.mkdir()
        table.to_parquet(draft / _SERIES, index=False)
        if inputs:
            pd.concat(inputs, axis=1, sort=True).to_parquet(draft / _INPUTS)


def load_table(folder: Path) -> pd.DataFrame:
    if not (folder / _SERIES).is_file():
        raise ProjectError(f"{folder / _SERIES} does not exist yet. Run `evoload run`.")
    return read_parquet(folder / _SERIES)


def load_meter(folder: Path) -> Meter:
    table = load_table(folder)
    facts = json.loads(table.attrs.pop("evoload"))
    if facts["format_version"] > FORMAT_VERSION:
        raise ProjectError(f"{folder / _SERIES} was written by a newer evoload. Upgrade, or run `evoload run --force`.")
    load = table.set_index("timestamp")["load_kw"]
    inputs = read_parquet(folder / _INPUTS) if (folder / _INPUTS).exists() else pd.DataFrame()
    return _meter_of(facts, load, inputs)


def pack_meter(meter: Meter) -> bytes:
    """The meter in one small piece, for a store that holds thousands. It is not screened for this."""
    inputs = pd.concat([meter.known_ahead, meter.sensors], axis=1, sort=True)
    inputs = inputs.reindex(meter.grid(max(len(meter.known_ahead) - len(meter), 0)))
    arrays = {"start": meter.start.timestamp(), "load": meter.load.to_numpy(), "inputs": inputs.to_numpy(float).T}
    np.savez_compressed(packed := io.BytesIO(), facts=_facts_of(meter), **arrays)
    return packed.getvalue()


def unpack_meter(packed: bytes) -> Meter:
    arrays = dict(np.load(io.BytesIO(packed)))
    facts, load, inputs = json.loads(str(arrays["facts"])), arrays["load"], arrays["inputs"].T
    start, step = pd.Timestamp(float(arrays["start"]), unit="s", tz="UTC"), timedelta(seconds=facts["step_seconds"])
    grid, names = make_grid(start, len(inputs), step, facts["timezone"]), facts["known_ahead"] + facts["sensors"]
    table = pd.DataFrame(inputs, grid, names) if names else pd.DataFrame()
    return _meter_of(facts, pd.Series(load, grid[: len(load)], name="load_kw"), table)


def _meter_of(facts: dict[str, Any], load: pd.Series, inputs: pd.DataFrame) -> Meter:
    step = timedelta(seconds=facts["step_seconds"])
    ahead, sensors = inputs[facts["known_ahead"]], inputs[facts["sensors"]].iloc[: len(load)]
    return Meter(
        load,
        step,
        facts["timezone"],
        facts["name"],
        tuple(facts["notes"]),
        ahead,
        sensors,
        facts["keep_faults"],
        confirmed=tuple((pd.Timestamp(start), pd.Timestamp(end)) for start, end in facts.get("confirmed", ())),
        withdrawals=tuple(Withdrawal(*map(pd.Timestamp, each)) for each in facts.get("withdrawals", ())),
        headings=tuple(Heading(*each) for each in facts.get("headings", ())),
    )


def read_parquet(file: Path | io.BytesIO) -> pd.DataFrame:
    """As `pd.read_parquet`, which takes several times as long to import its support for folders of files."""
    from pyarrow.parquet import ParquetFile

    with ParquetFile(file) as parquet:
        stored = parquet.read(use_threads=False)
    table: pd.DataFrame = stored.to_pandas(use_threads=False)
    table.attrs = json.loads((stored.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return table
