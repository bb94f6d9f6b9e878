"""Choose the columns that hold the load."""

import re

import numpy as np
import pandas as pd

from evoload.core.wording import listed
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context
from evoload.meter.reading.table import SECTION, Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import is_energy, unit_in

_CHANNEL_HEADINGS = ("channel", "register", "tariff", "kanal", "canal", "obis", SECTION)
_SERIAL = re.compile(r"""[="']*\d{8,}"?""")
_NOT_LOAD = -20
"""The merit of a column that cannot be the load."""
_HAS_UNIT = 4
"""The merit of a heading with a unit, and nothing else for or against it."""
_MOST_STEPS = 4  # at which a file may give one load
_SAME_SHAPE = 0.999
"""The correlation above which two columns are one load."""


def is_id(table: Table, at: int) -> bool:
    """Whether a column names meters or channels, even if it does so in digits."""
    heading, sample, is_text = table.headings[at], table.samples[at], not table.is_numeric(at)
    whole = ".0" if words.plain(heading).endswith(" id") else ""  # a DataFrame may hold its ids as floats
    if not is_text and any(cell.removesuffix(whole).count(".") + cell.count(",") == 1 for cell in sample):
        return False  # ids have no fractions
    if words.plain(heading) in _CHANNEL_HEADINGS or is_serial(table, at):
        return True
    measures = unit_in(heading) or words.REGISTER(heading) or words.ENERGY(heading) or words.POWER(heading)
    repeats = len(set(sample)) <= max(1, len(sample) / 2)
    return words.METER(heading) and not measures and (is_text or repeats or "id" in heading.lower())


def is_serial(table: Table, at: int) -> bool:
    """Whether a column holds a few long numbers again and again, under a heading that names no quantity."""
    heading, sample = table.headings[at], table.samples[at]
    if not sample or len(set(sample)) > max(1, len(sample) / 10) or not all(map(_SERIAL.fullmatch, set(sample))):
        return False
    measures = unit_in(heading) or words.REGISTER(heading) or words.ENERGY(heading)
    return not measures and words.plain(heading) not in ("value", "state", "load")


def load_columns(timed: Timed, wants_net: bool, context: Context) -> dict[int, int]:
    """The sign of each column that makes up the load."""
    table, options = timed.table, context.options
    headings = table.headings
    inputs = {table.find(name) for name in (*options.known_ahead, *options.sensors, *options.ignore)}
    numeric = [at for at in timed.numeric if at not in inputs]
    numeric = [at for at in numeric if not is_id(table, at)] or numeric
    if not numeric:
        context.fail(f"found no readings: none of {listed(headings)} holds numbers. Check the export.")
    merits = {at: _merit(table, at) for at in numeric}
    if max(merits.values()) <= _NOT_LOAD:
        prices = ", and a price is none" if any(_is_price(headings[at]) for at in numeric) else ""
        text = f"none of {listed(headings[at] for at in numeric)} looks like electric load{prices}. Pass --column."
        context.ask("column", text, table.name_of(numeric[0]))
    exports = [at for at in numeric if words.is_export(headings[at]) and merits[at] > _NOT_LOAD]
    to_grid = [at for at in exports if not words.PRODUCTION(headings[at])]
    if wants_net and to_grid:  # export comes off the import, not off a consumption that includes solar
        exports = to_grid
        for at in numeric:
            if words.IMPORT(headings[at]) and at not in exports and merits[at] > 0:
                merits[at] += 1
    top = max(merits.values())
    best = [at for at in numeric if merits[at] == top]
    if any(words.PRODUCTION(headings[at]) for at in exports) and not _are_tariffs(table, best):
        best = [at for at in best if not words.IMPORT(headings[at])] or best
    rivals = [at for at in numeric if at not in exports and words.ENERGY(headings[at]) and not table.is_constant(at)]
    rivals += [at for at in table.columns if not table.samples[at] and words.IMPORT(headings[at])]  # it is empty
    if best[0] in exports and (rivals := [at for at in rivals if not words.NOT_ELECTRICITY(headings[at])]):
        text = (
            f"{headings[best[0]]!r} is export, and {headings[rivals[0]]!r} is empty, or may be no load. Pass --column."
        )
        context.ask("column", text, table.name_of(rivals[0]))
    best = _without_rivals(table, best, context)
    unit = unit_in(headings[best[0]])
    if unit and is_energy(unit) and _are_tariffs(table, best) and not words.TOTAL(headings[best[0]]):
        # 'Off-peak kWh' belongs with 'Peak usage kWh', although it sounds less like load.
        alike = [at for at in numeric if unit_in(headings[at]) == unit and merits[at] >= _HAS_UNIT]
        best += [at for at in alike if words.TARIFF(headings[at]) and not words.REGISTER(headings[at])]
    exports = [at for at in exports if at not in best]
    if exports and not wants_net:
        context.caution(f"{listed(headings[at] for at in exports)} left out; --column net takes export off the load.")
    return dict.fromkeys(best, 1) | dict.fromkeys(exports if wants_net else [], -1)


def _without_rivals(table: Table, best: list[int], context: Context) -> list[int]:
    """Of the columns that sound most like the load, keep one, or tariffs to be added up. If nothing tells, ask."""
    if len(best) > 1 and not _are_tariffs(table, best):
        best = _likeliest(table, best, context)
    if len(best) > 1 and not _are_tariffs(table, best):
        best = [at for at in best if words.TOTAL(table.headings[at])] or _one_of_equals(table, best, context)
        if len(best) > 1:
            names = list(map(table.name_of, best))
            remedy = "Pass --column (or --meter) with one, or --column with several and commas to add them up."
            context.ask("column", f"the load could be any of {listed(names)}. {remedy}", names[0])
    return best


def _are_tariffs(table: Table, columns: list[int]) -> bool:
    """Whether columns are registers to add up. Power and energy never are."""
    headings = [table.headings[at] for at in columns]
    return all(map(words.TARIFF, headings)) and len({is_energy(unit) for unit in map(unit_in, headings) if unit}) < 2


def _likeliest(table: Table, columns: list[int], context: Context) -> list[int]:
    """Of columns that sound alike, not those of only zeros, a register beside intervals, or net beside import."""
    columns = [at for at in columns if not words.REGISTER(table.headings[at])] or columns
    empty = [at for at in columns if table.is_constant(at) and not np.nansum(np.abs(table.numbers(at, context)))]
    if 0 < len(empty) < len(columns):
        context.caution(f"{listed(table.headings[at] for at in empty)} left out, for holding only zeros.")
        columns = [at for at in columns if at not in empty]
    gross = [at for at in columns if not words.NET(table.headings[at])]
    return gross if any(words.IMPORT(table.headings[at]) for at in gross) else columns


def _is_price(heading: str) -> bool:
    """'Low price usage (kWh)' is a tariff's register."""
    return words.PRICE(heading) and not (words.ENERGY(heading) and re.search(r"(?i)[\[(][km]?wh[\])]", heading))


def _merit(table: Table, at: int) -> int:
    """How much a heading sounds like the load."""
    heading = table.headings[at]
    has_unit = unit_in(heading) is not None and not re.search(r"/ ?(m|k?Wh)", heading, re.IGNORECASE)
    if (
        words.NOT_ELECTRICITY(heading)
        or _is_price(heading)
        or (not has_unit and (words.is_weather(heading) or words.NOT_LOAD(heading)))
    ):
        return _NOT_LOAD
    named = words.ENERGY(heading) or words.POWER(heading) or words.IMPORT(heading)
    named = named or (has_unit and words.PREMISES(heading))
    counts_rows = at == 0 and table.samples[at][:2] in (["0", "1"], ["1", "2"])
    points = (
        (_HAS_UNIT, has_unit),
        (3, named),
        (1, not named and (words.VALUE(heading) or words.REGISTER(heading))),
        (-2, counts_rows),
        (-4, not has_unit and table.is_constant(at) and re.fullmatch(r"\d{4,}", table.samples[at][0])),  # an id
        (-4, words.BEHIND_THE_METER(heading)),
        (-5, words.FORECAST(heading)),
        (-8, words.NOT_LOAD(heading)),
        (-9, words.is_export(heading)),
    )
    return sum(worth for worth, applies in points if applies)


def _one_of_equals(table: Table, columns: list[int], context: Context) -> list[int]:
    """The same load given as power and as energy is no ambiguity. Nor is it at two steps: then the finer is read."""
    if len(columns) <= _MOST_STEPS:
        values = pd.DataFrame({at: table.numbers(at, context.quiet()) for at in columns})
        counts, sums = values.count(), values.sum()
        if np.sum(counts > 0.6 * counts.max()) == 1 and np.ptp(sums) <= 0.01 * sums.abs().max():
            context.note("The same load is given at several steps, and their sums agree. The finest is read.")
            return [int(counts.idxmax())]
    if len(columns) == 2 and len({unit_in(table.headings[at]) for at in columns}) == 2:
        values = pd.DataFrame({at: table.numbers(at, context) for at in columns})
        if values.corr().iloc[0, 1] > _SAME_SHAPE:
            return [max(columns, key=lambda at: is_energy(unit_in(table.headings[at]) or ""))]
    return columns
