"""Green Button XML (NAESB ESPI).

An Atom feed, in which a UsagePoint has MeterReadings, and each of those has a ReadingType and IntervalBlocks.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.wording import counted
from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.standards.streams import START, Role, Stream, numeric, streams_as_table
from evoload.meter.reading.steps import ROWS_TO_SHOW_A_STEP
from evoload.meter.reading.table import Table

# The standard's codes.
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS: dict[str, Role] = {"19": "export", "4": "net", "20": "other"}  # 20 is import plus export
_REGISTERS = {"1", "2", "3", "9"}
_ELECTRIC_SERVICE, _ELECTRIC_COMMODITIES = "0", {"0", "1", "2"}
_ESTIMATED, _PROJECTED = [7, 8, 9], 12
_NO_SUMMER_TIME = "FFFFFFFF"

_SUMMER_TIME_ZONES = {
    -3.5: "America/St_Johns", -4: "America/Halifax", -5: "EST5EDT", -6: "CST6CDT", -7: "MST7MDT", -8: "PST8PDT",
    -9: "America/Anchorage",
}  # fmt: skip
_DAY_LENGTHS = (23 * 3600, 25 * 3600 + 1)  # seconds; they part readings of intervals, of days and of months
_LONGER = 1.1  # a reading of over this many times another's length has another step
_SHARED_BY_TIERS = 0.1  # the most intervals, as a share, in which two tariff tiers may both have a load


def read_green_button(content: bytes, context: Context) -> Table:
    root = _parse(content, context)
    blocks = list(_blocks(list(root.iterfind(".//{*}entry")) or [root]))
    if not blocks:
        # A download may come with a second feed, of the customer's name and account.
        refuse = context.pass_over if root.find(".//{*}content") is not None else context.fail
        refuse("this XML holds no Green Button interval readings. Download usage by interval, as XML or CSV.")
    frames: dict[tuple[str, Role], list[dict[str, np.ndarray]]] = {}
    for block, kind, meter, service in blocks:
        if _is_electricity(kind, service):
            role = _FLOWS.get(_fact(kind, "flowDirection", "1"), "import")
            frames.setdefault((meter, role), []).append(_rows(block, kind, role))
    if not frames:
        context.pass_over("its readings are not of electricity (Wh or W). Download the electricity meter's file.")
    chosen = {key: _counted_once(_joined(parts), context) for key, parts in frames.items()}
    heading = "cumulative register" if all(rows["register"].all() for rows in chosen.values()) else "value"
    _settle_zone(root, context)
    streams = [Stream(*key, "", rows.drop(columns=["duration", "register"])) for key, rows in chosen.items()]
    return streams_as_table(streams, heading, context)


def _parse(content: bytes, context: Context) -> Any:
    from defusedxml import ElementTree

    if len(content) > limits.MARKUP_BYTES:
        context.fail(f"XML is limited to {limits.MARKUP_BYTES // 10**6} MB. Download a shorter period.")
    try:
        return ElementTree.fromstring(re.sub(rb"^\s*<\?xml\s.*?\?>", b"", content, count=1))
    except (ElementTree.ParseError, ValueError):
        context.fail("this XML is damaged, cut short, or declares entities. Download it again.")


def _blocks(entries: list[Any]) -> Iterator[tuple[Any, Any, str, str | None]]:
    """Each block with its ReadingType, usage point and kind of service. Without links, the order tells."""
    own_kinds = [entry.find(".//{*}ReadingType") for entry in entries]
    kinds = {_link(entry, "self"): kind for entry, kind in zip(entries, own_kinds, strict=True) if kind is not None}
    # A block lies under its MeterReading's address, or its `up` link is among that one's `related`.
    readers: dict[str, tuple[Any, str]] = {}
    for entry in entries:
        for href in filter(None, (_among(kinds, href) for href in _links(entry, "related"))):
            addresses = [_link(entry, "self"), *_links(entry, "related")]
            readers |= {address: (kinds[href], _point(entry)) for address in addresses if address}
    services = {_point(e): kind.strip() for e in entries if (kind := e.findtext(".//{*}ServiceCategory/{*}kind"))}
    services.pop("", None)
    latest = next((kind for kind in own_kinds if kind is not None), None)
    for entry, own in zip(entries, own_kinds, strict=True):
        latest = latest if own is None else own
        for block in entry.iterfind(".//{*}IntervalReading/.."):
            addresses = [_link(entry, relation).partition("/IntervalBlock")[0] for relation in ("self", "up")]
            found = (_among(readers, address) for address in (*addresses, _link(entry, "up")))
            kind, point = next((readers[address] for address in found if address), (latest, ""))
            point = _point(entry) or point
            yield block, kind, point, services.get(point)


def _among(addresses: Collection[str], href: str) -> str:
    """The one address that a link names, though either may be relative; or else nothing."""
    if not href or href in addresses:
        return href
    near = [a for a in addresses if a and (a.endswith(f"/{href.lstrip('/')}") or href.endswith(f"/{a.lstrip('/')}"))]
    return near[0] if len(near) == 1 else ""


def _links(entry: Any, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.iterfind("{*}link") if link.get("rel") == relation]


def _link(entry: Any, relation: str) -> str:
    return next(iter(_links(entry, relation)), "")


def _point(entry: Any) -> str:
    found = re.search(r"UsagePoint/([^/\n]+)", f"{_link(entry, 'self')}\n{_link(entry, 'up')}")
    return found[1] if found else ""


def _fact(kind: Any, name: str, default: str) -> str:
    return default if kind is None else (kind.findtext(f"{{*}}{name}") or "").strip() or default


def _is_electricity(kind: Any, service: str | None) -> bool:
    """Gas and heat may be given in Wh too."""
    named = service == _ELECTRIC_SERVICE if service else _fact(kind, "commodity", "1") in _ELECTRIC_COMMODITIES
    return named and _fact(kind, "uom", "72") in _UNITS


def _rows(block: Any, kind: Any, role: Role) -> dict[str, np.ndarray]:
    readings = block.findall("{*}IntervalReading")
    space = readings[0].tag.removesuffix("IntervalReading")
    cells = []
    for reading in readings:
        period, marks = reading.find(f"{space}timePeriod"), reading.find(f"{space}ReadingQuality")
        times = [None if period is None else period.findtext(space + name) for name in ("start", "duration")]
        cells.append(
            (*times, reading.findtext(f"{space}value"), None if marks is None else marks.findtext(f"{space}quality"))
        )
    start, duration, value, quality = (numeric(column) for column in zip(*cells, strict=True))
    if np.isnan(start).all():  # then they follow one another from the block's start
        first, length = numeric([block.findtext("{*}interval/{*}start"), _fact(kind, "intervalLength", "")])
        start, duration = first + length * np.arange(len(value)), np.full(len(value), length)
    power = np.clip(numeric([_fact(kind, "powerOfTenMultiplier", "0")])[0], -12, 12)
    return {
        START: start,
        "duration": np.nan_to_num(duration),
        "value": (np.abs(value) if role == "export" else value) * 10.0**power,  # export comes with either sign
        "unit": np.full(len(value), _UNITS[_fact(kind, "uom", "72")]),
        "register": np.full(len(value), _fact(kind, "accumulationBehaviour", "4") in _REGISTERS),
        "estimated": np.isin(quality, _ESTIMATED),
        "projected": quality == _PROJECTED,
    }


def _joined(parts: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _counted_once(rows: pd.DataFrame, context: Context) -> pd.DataFrame:
    """A flow may be given several times over: by interval, as a register, as demand, and summed by day or month."""
    before = len(rows)
    for second_best in (rows["register"], rows["unit"] == "W"):
        rows = rows if second_best[rows.index].all() else rows[~second_best[rows.index]]
    scale = np.searchsorted(_DAY_LENGTHS, rows["duration"], side="right")
    rows = rows[scale == np.bincount(scale).argmax()]
    starts, lengths = rows[START].to_numpy(), rows["duration"].to_numpy()
    # A lone long reading, as at a clock change, would be taken for one of the usual length.
    common = rows["duration"].value_counts()
    keep = lengths <= _LONGER * common[common >= min(ROWS_TO_SHOW_A_STEP, common.max())].index.max()
    for length in common.index[common >= ROWS_TO_SHOW_A_STEP].union(common.index[:1]):
        finer = np.sort(starts[lengths == length])
        holds_finer = np.searchsorted(finer, starts + lengths) > np.searchsorted(finer, starts)
        keep &= ~(holds_finer & (lengths > _LONGER * length) & (length > 0))
    if left_out := before - int(keep.sum()):
        context.caution(
            f"{counted(left_out, 'sum, register or demand reading')} beside the interval readings left out."
        )
    return _tiers_added(rows[keep], context)


def _tiers_added(rows: pd.DataFrame, context: Context) -> pd.DataFrame:
    """Each tariff tier may have its own readings for every interval, which are zero while another tier applies."""
    times = (rows["value"] != 0).groupby(rows[START].to_numpy()).agg(["size", "sum"])
    if (times["size"] > 1).mean() < 0.5 or (times["sum"] > 1).mean() > _SHARED_BY_TIERS:
        return rows
    context.note("The readings of its tariff tiers are added up.")
    ways = dict.fromkeys(rows.columns.drop(START), "first") | {"value": "sum", "estimated": "any", "projected": "any"}
    return rows.groupby(START, as_index=False).agg(ways)


def _settle_zone(root: Any, context: Context) -> None:
    standard, summer = numeric([root.findtext(f".//{{*}}{name}") for name in ("tzOffset", "dstOffset")]) / 3600
    changes = summer > 0 and (root.findtext(".//{*}dstStartRule") or "").strip().upper() != _NO_SUMMER_TIME
    fixed = f"Etc/GMT+{-int(standard)}" if standard in range(-12, 0) else None
    if context.zone is None and (zone := _SUMMER_TIME_ZONES.get(standard, fixed) if changes else fixed):
        context.zone = zone
        context.note(f"The site's clock is taken as {zone}, from the file; --timezone changes that.")
