"""Where a table's meters are: named in a column, or in a column each."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from evoload.core.errors import EvoloadError
from evoload.meter.fleet.pieces import tidy
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.channels import repeats
from evoload.meter.reading.column_choice import is_id
from evoload.meter.reading.context import Context
from evoload.meter.reading.numbers import is_truth
from evoload.meter.reading.structure import unfold_days
from evoload.meter.reading.table import SECTION, Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import in_kilos, is_load_unit, unit_column, unit_in

NAMES = words.Words("name series client sensor device location station feeder premise siteid buildingid")
_FINEST = words.Words("meter mpan nmi ean prm pdl pod cups compteur contador zahler", "meterid zahlpunkt")
_ROW_NUMBERS = re.compile(r"(?i)column 1|unnamed: 0|index|id|row|no\.?|nr\.?|#")
_UNIT_AT_END = re.compile(r"(?i)\s*[\[(]\s*[kmg]?wh?\s*[\])]$|\s+(?:[kmg]wh?|wh)$")
_CALENDAR = words.Words("is of day week weekend workday dow dst hour minute season")
_MEASURES = (
    words.ENERGY, words.POWER, words.VALUE, words.IMPORT, words.EXPORT, words.TARIFF, words.TOTAL, words.NET,
    words.REGISTER, words.FORECAST, words.NOT_LOAD, words.Words("active off on grid avg mean"), unit_in,
)  # fmt: skip
_NOT_METERS = (words.NOT_LOAD, _CALENDAR, words.UNIT)
_BESIDE = (*_NOT_METERS, words.TIME, words.TOTAL)
_LEAST_GAIN = 0.02
"""The share of rows whose times a column must tell apart, for it to name series that run side by side."""
_NEAR_SUM, _VERY_NEAR_SUM = 0.1, 0.03
"""The share by which a total may differ from the columns that are not called totals, and from all the others."""


def id_columns(table: Table, times: list[int], context: Context, known: Collection[str]) -> list[int]:
    """The columns that together name a row's meter. `table` must hold all the rows of each time that it holds.

    A row or two for each meter show no pattern. The column is then the one that holds names which are `known`.
    """
    options = context.options
    inputs = {table.find(name) for name in (options.column or "", *options.known_ahead, *options.sensors)}
    free = [at for at in table.columns if at not in {*times, *inputs, *table.overflow} and table.samples[at]]

    def repeated(*columns: int) -> int:
        return repeats(*map(table.text, (*times, *columns)))

    shared, least = repeated(), max(1, _LEAST_GAIN * len(table))
    side_by_side = shared > least
    labels = [at for at in free if _may_name(table, at, side_by_side) and not _names_channels(table, at)]
    headed = [at for at in labels if is_id(table, at) or (NAMES(table.headings[at]) and not table.is_numeric(at))]
    headed = [at for at in headed if table.headings[at] != SECTION]
    left = {at: repeated(at) for at in labels}
    splitting = [at for at in labels if shared - left[at] > least]
    if not any(table.is_numeric(at) for at in free if at not in headed) and not options.column:
        return []
    choice = [at for at in headed if at in splitting] or splitting
    choice = choice or [at for at in headed if table.text(at).nunique() <= len(table) / 2]
    if not choice:
        return [at for at in free if _holds_names(table, at, known)][:1]
    best = min(choice, key=lambda at: (left[at] // least, not _FINEST(table.headings[at]), at not in headed, at))
    partners = [at for at in splitting if at != best and left[best] - repeated(best, at) > least]
    partners = [at for at in partners if at in headed or table.headings[at] == SECTION]
    return sorted([best, *partners[:1]])


def _holds_names(table: Table, at: int, known: Collection[str]) -> bool:
    heading, cells = table.headings[at], set(table.samples[at])
    may_name = not table.is_numeric(at) or words.METER(heading) or NAMES(heading)
    return may_name and sum(tidy(cell) in known for cell in cells) >= len(cells) / 2


def _may_name(table: Table, at: int, side_by_side: bool) -> bool:
    if not table.is_numeric(at):
        return True
    heading, whole = table.headings[at], all(cell.strip('="').isdigit() for cell in table.samples[at])
    if not side_by_side:  # 'Meter 1' or 'Building 2' then heads a meter's readings
        return is_id(table, at) and not re.search(r"\d", heading) and table.text(at).nunique() <= len(table) / 20
    return is_id(table, at) or (whole and at < 2 and not _only(heading, _MEASURES) and heading.lower() != "y")


def _names_channels(table: Table, at: int) -> bool:
    """Tariffs, directions and units divide one meter's rows, and the reader adds them up or chooses."""
    heading, labels = table.headings[at], set(table.samples[at])
    if words.METER(heading) and not words.TARIFF(heading) and not re.search(r"(?i)type|channel|suffix", heading):
        return False
    is_channel = words.TARIFF(heading) or words.UNIT(heading) or (is_id(table, at) and heading != SECTION)
    return is_channel or all(_only(label, _MEASURES) for label in labels)


def _only(text: str, tests: Sequence[Callable[[str], object]]) -> bool:
    """Whether each word is one of these. `B1` and `T2` are names here, although to the reader they are channels."""
    parts = words.plain(text).removesuffix(" m3").split()
    return bool(parts) and all(not re.search(r"\d", part) and any(test(part) for test in tests) for part in parts)


def meter_columns(timed: Timed, context: Context) -> tuple[list[int], list[int]]:
    """The columns that are meters, and those that all of them share. No meters where the table is of just one."""
    table, options = timed.table, context.options
    if options.column or unfold_days(timed, context.quiet()) is not timed:
        return [], []
    named = {table.find(name) for name in (*options.known_ahead, *options.sensors, *options.ignore)}
    free = [at for at in table.columns if at not in timed.spent and at not in table.overflow]
    unit_at = unit_column(table, [at for at in free if not table.is_numeric(at)])
    shared = [at for at in free if at in named or at == unit_at or _is_weather(table.headings[at])]
    meters = [at for at in free if at not in shared and not _is_other(table, at)]
    numeric = [at for at in meters if table.is_numeric(at)]
    if not numeric or len(meters) < 2 or all(_only(table.headings[at], _MEASURES) for at in numeric):
        return [], []
    totals = _totals(table, numeric, context)
    return [at for at in meters if at not in totals], shared


def _totals(table: Table, numeric: list[int], context: Context) -> list[int]:
    """The columns that are headed as a total, and are about the sum of the rest. `Total Fitness` is a gym."""
    headed = [at for at in numeric if words.TOTAL(table.headings[at])]
    if not headed or len(numeric) < 3:
        return []
    loads = {at: np.zeros(len(table)) for at in numeric}
    for at in numeric:
        heading = table.headings[at]
        with suppress(EvoloadError):  # that meter fails by itself
            unit = unit_in(heading) if _UNIT_AT_END.search(heading) else None
            loads[at] = np.nan_to_num(in_kilos(table.numbers(at, context.quiet()), unit or "kW"))
    every, plain = sum(loads.values()), sum(loads[at] for at in numeric if at not in headed)

    def is_near(own: np.ndarray, rest: np.ndarray | int, share: float) -> bool:
        return bool(np.abs(own - rest)[own != 0].sum() < share * np.abs(own).sum())

    return [
        at
        for at in headed
        if (len(numeric) - len(headed) > 1 and is_near(loads[at], plain, _NEAR_SUM))
        or is_near(loads[at], every - loads[at], _VERY_NEAR_SUM)
    ]


def may_head_meters(headings: list[str]) -> bool:
    """By the headings alone: whether one may be for names, or several are names with one unit and none is the load."""
    if len(headings) > 2 and any(map(NAMES, headings)):
        return True
    rest = [each for each in headings[1:] if words.plain(each) and not _is_weather(each) and not _only(each, _BESIDE)]
    units = {unit_in(each) for each in rest if _UNIT_AT_END.search(each.replace("_", " "))}
    marked = sum(bool(_UNIT_AT_END.search(each.replace("_", " "))) for each in rest)
    alike = len(units) <= 1 and marked in (0, len(rest))
    channels = all(words.TARIFF(each) or words.IMPORT(each) or words.EXPORT(each) for each in rest)
    one_load = len(rest) <= 3 and sum(words.ENERGY(each) or words.POWER(each) for each in rest) == 1
    return len(rest) > 1 and alike and not (channels or one_load or any(_only(each, _MEASURES) for each in rest))


def _is_weather(heading: str) -> bool:
    return words.is_weather(heading) and not is_load_unit(heading)


def _is_other(table: Table, at: int) -> bool:
    """Row numbers, a total of the rest, prices, flags and remarks."""
    heading, sample = table.headings[at], table.samples[at]
    if heading == SECTION or (heading.startswith("column ") and not sample):
        return True
    if at == 0 and _ROW_NUMBERS.fullmatch(heading) and all(map(str.isdigit, sample)):
        return True
    if words.TOTAL(heading) and _only(heading, (*_MEASURES, words.Words("all grand fleet site meters"))):
        return True
    if words.plain(heading) in ("note", "notes", "comment", "comments", "remark", "remarks"):
        return True
    return _only(heading, _NOT_METERS) or (bool(sample) and all(map(is_truth, sample)))


def column_names(headings: list[str]) -> list[str]:
    """`Library (kWh)` is the meter `Library`, unless another column would then be too."""
    short = [_UNIT_AT_END.sub("", heading).removesuffix(" -") or heading for heading in headings]
    counts = Counter(short)
    return [name if counts[name] == 1 else heading for name, heading in zip(short, headings, strict=True)]


def load_headings(headings: list[str]) -> list[str]:
    """What each column's heading says of its readings, without its name: `Gas Works` and `Block W` are buildings."""
    kinds = {"register": words.REGISTER, "energy": words.ENERGY, "power": words.POWER}
    shared = [word for word, test in kinds.items() if all(map(test, headings))]
    all_watts = all(unit_in(heading) == "W" for heading in headings)
    units = [unit_in(heading) or "" for heading in headings]
    units = [
        "" if unit == "W" and not all_watts and not _UNIT_AT_END.search(heading) else unit
        for unit, heading in zip(units, headings, strict=True)
    ]
    return [" ".join([*(shared or ["value"]), unit]).strip() for unit in units]
