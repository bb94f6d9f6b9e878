"""Find the load: each channel is a choice of rows and a choice of column."""

from dataclasses import dataclass

from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.checks import check_stated_totals
from evoload.meter.reading.column_choice import load_columns
from evoload.meter.reading.context import Context
from evoload.meter.reading.row_choice import counters_in_turn, one_meter, refuse_gas_and_water, row_groups
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import unit_in


@dataclass(frozen=True)
class Channel:
    """One series in a table. The load is the sum of its channels, each times its sign."""

    timed: Timed
    column: int
    label: str
    sign: int = 1


def find_channels(timed: Timed, context: Context) -> list[Channel]:
    refuse_split_decimals(timed.table, context)
    refuse_gas_and_water(timed, context)
    asked = _asked_names(timed.table, context.options.column)
    wants_net = asked == ["net"] and not any(map(words.NET, timed.table.headings))
    whole = timed
    timed, meter_column = one_meter(timed, context)
    in_rows = [] if wants_net else [name for name in asked if timed.table.find(name) is None]
    groups = row_groups(timed, in_rows, wants_net, context)
    named = [timed.table.require(name, context) for name in asked if name not in in_rows and not wants_net]
    columns = dict.fromkeys(named or meter_column, 1) or load_columns(groups[0][0], wants_net, context)
    if len(groups) == len(columns) == 1:
        rows, label, sign = groups[0]
        groups = [
            (part, f"{label} {name}".strip(), sign) for part, name in counters_in_turn(rows, min(columns), context)
        ]
    channels = [
        Channel(rows, at, f"{timed.table.headings[at]} {label}".strip(), sign * row_sign)
        for rows, label, row_sign in groups
        for at, sign in columns.items()
    ]
    if wants_net and all(channel.sign > 0 for channel in channels):
        context.fail("--column net needs an export channel to take off, and there is none. Leave --column out.")
    terms = " ".join(f"{'plus' if channel.sign > 0 else 'minus'} {channel.label!r}" for channel in channels)
    context.note(f"The load is {terms.removeprefix('plus ')}.")
    heading = timed.table.headings[min(columns)]
    is_named = unit_in(heading) or words.ENERGY(heading) or words.POWER(heading) or words.IMPORT(heading)
    is_alone = sum(map(timed.table.is_numeric, timed.others)) == 1
    context.decide("column", terms.removeprefix("plus "), asked=asked or meter_column, stated=is_named or is_alone)
    if len(columns) == len(groups) == 1 and len(whole.table) == len(groups[0][0].table):
        check_stated_totals(whole, min(columns), context)
    return channels


def _asked_names(table: Table, column: str | None) -> list[str]:
    if column is None:
        return []
    nets = [heading for heading in table.headings if words.NET(heading)]
    if column == "net" and len(nets) == 1:
        return nets
    return [column] if table.find(column) is not None else [name.strip() for name in column.split(",") if name.strip()]


def refuse_split_decimals(table: Table, context: Context) -> None:
    if table.separator == "," and any(cell.isdigit() for at in table.overflow for cell in table.samples[at]):
        context.fail(
            "rows have more cells than there are headings, as when commas both separate cells and mark decimals. "
            "Export it with semicolons, or add the missing heading."
        )
