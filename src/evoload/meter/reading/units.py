"""Settle the unit: power or energy, and how large."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from evoload.core.config.reading import GUESSED_UNIT
from evoload.core.wording import listed
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context
from evoload.meter.reading.table import Table

_KILOS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
_SPELLED = {"watt": "W", "kilowatt": "kW", "megawatt": "MW", "gigawatt": "GW"}
_UNIT = re.compile(
    r"(?<![a-z])(?:([kmg]?w) ?(?:(h)(?:r?s?))?|((?:kilo|mega|giga)?watt)s? ?(hour|stunde|heure|uur)?[sn]?)(?![a-z])"
)
_NOT_LETTERED = "".join(f"(?<!{word}[ _])" for word in ("block", "building", "hall", "house", "site", "wing", "zone"))
_RESPELLED = {
    r"(?<=kilo|mega|giga)[ _-](?=watt)": "",
    rf"(?<![a-z]){_NOT_LETTERED}(k|m(?=.wh))[ _](?=wh?(?![a-z]))": r"\1",  # k_wh, but not the Wh of Block K
    r"(?<![a-z])([kmg]w)h ?/ ?h(?![a-z])": r"\1",  # kWh/h is mean power
    r"(?<![a-z])([kmg]w)[.*_-](?=h(r?s?)(?![a-z\d]))": r"\1",
    r"(?<=watt)[_-](?=hour|stunde|heure|uur)": "",
}
_SIZES = {
    r"百万": 1e6,
    r"[億亿]": 1e8,
    r"[万萬] ?[kK千]": 1e4,
    r"千 ?[kK]": 1e3,
    r"(?i)\b(thousands?|tsd|tausend)\b": 1e3,
    r"(?i)\b(millions?|mio)\b": 1e6,
}
_SYMBOL = r"(?:[kmg]w ?h?|wh)"
_BESIDE_OTHER_SCRIPT = re.compile(
    rf"(?:[^\0-\x7f\xa0]|[^\0-\x7f]{{2}} ){_SYMBOL}(?![a-z])|(?<![a-z]){_SYMBOL}[^\0-\x7f\xa0·]", re.IGNORECASE
)
"""A unit that touches a character outside ASCII, or follows two and a space. A misread 万 is two characters."""


def may_hide_unit(line: str) -> bool:
    """Whether a wrong encoding may have garbled part of a unit in this line, as the 万 (10,000) of 万kWh.

    It has not if the characters outside ASCII spell a word that the reader knows.
    """
    if not _BESIDE_OTHER_SCRIPT.search(line):
        return False
    names_a_size = any(re.search(pattern, line) for pattern in _SIZES if not pattern.isascii())
    return not names_a_size and not words.ENERGY(re.sub(r"[\0-\x7f]+", " ", line))


@lru_cache(maxsize=4096)
def unit_in(text: str) -> str | None:
    """The unit that a heading, a title or a cell names. Energy wins over power, as in 'kWh (peak kW)'."""
    apart = re.sub(r"(?<=[a-z]{3})(?=k[Ww]|KW|MW|W(?![a-gi-z]))", " ", text[:200]).lower().replace("·", " ")
    for written, usual in _RESPELLED.items() if "w" in apart else ():
        apart = re.sub(written, usual, apart)
    units = []
    for match in _UNIT.finditer(apart):
        is_lone_w = match[0].strip() == "w" and not re.search(r"(^|[\[(_\d]|\bin |\ben |: ?)w\W*$| w$", apart)
        if not is_lone_w:
            power = _SPELLED.get(match[3]) or next(unit for unit in _KILOS if unit.lower() == match[1])
            units.append(f"{power}h" if match[2] or match[4] else power)
    return max(units, key=is_energy, default=None)


def is_load_unit(heading: str) -> bool:
    """Whether a heading names a unit of power or energy, and not one such as W/m²."""
    return unit_in(heading) is not None and "/" not in heading


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


def unit_column(table: Table, among: list[int]) -> int | None:
    """The column that gives each row's unit. A status may be 'W' too, so a lone W counts only under 'Unit'."""
    for at in among:
        named = [cell for cell in set(table.samples[at]) if _gives_unit(cell)]
        if named and (words.UNIT(table.headings[at]) or any(len(cell) > 1 for cell in named)):
            return at
    return None


def _gives_unit(cell: str) -> bool:
    """A unit by itself, or in brackets after a name. In 'Tariff 6 kW' it is not the unit of the readings."""
    if bracketed := re.search(r"[\[(](\w{1,3})[\])]$", cell):
        return unit_in(bracketed[1]) is not None
    return len(cell) < 16 and not re.search(r"\d", cell) and unit_in(cell) is not None


def stated_unit(table: Table, column: int, unit_at: int | None, context: Context) -> tuple[str | None, str]:
    """The unit that the file gives for a column, and where it does."""
    if unit := unit_in(table.headings[column]):
        return unit, "the heading"
    if unit_at is not None and (unit := next(filter(None, map(unit_in, table.samples[unit_at])), None)):
        return unit, f"the column {table.headings[unit_at]!r}"
    if unit := next(filter(None, map(unit_in, table.samples[column][:5])), None):
        return unit, "the cells"
    alone = {unit_in(cell) for cell in table.title if len(cell) <= 5} - {None}
    found = alone or {unit_in(cell) for cell in table.title if not re.search(r"\d\s*[kKM]?[wW](?![hH])", cell)} - {None}
    if len(found) > 1 and context.options.unit is None:
        units = sorted(map(str, found))
        context.ask("unit", f"its title rows name several units: {listed(units)}. Pass --unit.", units[0])
    return next(iter(found), None), "the title rows"


def multiplier(
    table: Table, column: int, others: list[int], stated: str | None, context: Context
) -> np.ndarray | float:
    """What the values are to be multiplied by: a figure before their unit, or a column of factors."""
    heading, unit_at = table.headings[column], unit_column(table, others)
    places = [heading] if unit_in(heading) else table.title if unit_at is None else table.samples[unit_at][:1]
    for text in places if asked_unit(stated, context) in (None, stated) else ():
        size = _size_in(text)
        if size != 1 and unit_in(text) and (text == heading or not words.TOTAL(text)) and len(text) < 60:
            context.note(f"Values are multiplied by {size:g}, as {text!r} says.")
            return size
    for at in (at for at in others if words.FACTOR(table.headings[at]) and table.is_numeric(at)):
        factors = np.nan_to_num(table.numbers(at, context), nan=1.0)
        is_raw = words.REGISTER(heading) or not (unit_in(heading) or words.ENERGY(heading) or words.POWER(heading))
        if np.any(factors != 1) and is_raw:
            context.note(
                f"Values are multiplied by the column {table.headings[at]!r}. --ignore with its name changes that."
            )
            return factors
        if np.any(factors != 1):
            text = f"{heading!r} may or may not include the factor in {table.headings[at]!r}, which is not applied."
            context.doubt("factor", text)
    return 1.0


def _size_in(text: str) -> float:
    if word := next((size for pattern, size in _SIZES.items() if re.search(pattern, text)), None):
        return word
    if power := re.search(r"(?i)\b10\^?(\d) ?[kmg]?wh?\b", text) if "^" in text else None:
        return float(10 ** int(power[1]))
    figure = re.search(
        r"(?i)(?:^|[\[(/*]|\bx|\bin) ?(0[.,]0*1|1(?:[,.' ]?000)+|100?) ?[kmg]?wh?\b|wh? ?[x*] ?(10+)\b", text
    )
    if not figure:
        return 1.0
    digits = figure[1] or figure[2]
    return float(digits.replace(",", ".") if digits.startswith("0") else re.sub(r"\D", "", digits))


def asked_unit(stated: str | None, context: Context) -> str | None:
    """The `unit` option, unless it is meant for other files than this one, which states its own."""
    mislabelled = context.options.mislabelled
    return context.options.unit if stated is None or mislabelled is None or stated in mislabelled else None


def likeliest_unit(heading: str, cumulative: bool) -> str:
    is_amount = (words.ENERGY(heading) or words.IMPORT(heading)) and not words.POWER(heading)
    return "kWh" if cumulative or is_amount else "kW"


def settle_unit(stated: str | None, place: str, heading: str, cumulative: bool, context: Context) -> str:
    asked = asked_unit(stated, context)
    unit = asked or stated or likeliest_unit(heading, cumulative)
    if not context.own_options.get("unit"):
        context.stated_units[context.name] = stated
    if asked and stated and asked != stated:
        context.caution(f"Values are read as {asked}, as asked, although {place} says {stated}.")
    elif stated and context.options.unit not in (None, stated):
        context.note(
            f"{context.name!r} is in {stated}, by {place}. The unit {context.options.unit} is for files that state "
            f"none; --mislabelled {stated} changes that."
        )
    elif stated and not asked:
        context.note(f"Values are in {stated}, by {place}.")
    elif not asked and GUESSED_UNIT not in context.options.accept:
        choices = "Wh, kWh or MWh" if cumulative else "W, kW or MW for mean power; Wh, kWh or MWh for each row's energy"
        context.ask_later("unit", f"it gives no unit for {heading!r}. Pass --unit: {choices}.", unit)
    context.decide("unit", unit, asked=asked, stated=stated)
    if cumulative and not is_energy(unit):
        text = f"a cumulative register counts energy, not {unit}. Pass --unit {unit}h, or leave --cumulative out."
        context.ask("unit", text, answer=f"{unit}h")
    return unit


def row_factors(cells: pd.Series, unit: str, context: Context) -> np.ndarray:
    """From a column of units, what brings each row to `unit`."""
    units = {cell: unit_in(cell) or unit for cell in cells.unique()}
    if len({is_energy(each) for each in units.values()}) > 1:
        context.ask(
            "unit", "its rows mix power and energy. Export one of the two, or pass --unit to read them all alike."
        )
    factors = {cell: _KILOS[each.removesuffix("h")] / _KILOS[unit.removesuffix("h")] for cell, each in units.items()}
    return np.asarray(cells.map(factors), float)


def in_kilos(values: np.ndarray, unit: str) -> np.ndarray:
    """kW or kWh."""
    factor = _KILOS[unit.removesuffix("h")]
    return values / 1000 if factor < 1 else values * factor
