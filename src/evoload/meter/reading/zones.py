"""The zone that a table states for its times: in their heading, in its title, or in a column of its own."""

import re
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import has_time, is_clock, is_date
from evoload.meter.reading.table import Table
from evoload.meter.reading.vocabulary import ZONE

_ABBREVIATIONS = {
    abbreviation: zone
    for zone, abbreviations in {
        "UTC": "UTC GMT", "CET": "CET CEST MEZ MESZ", "WET": "WET BST", "EET": "EET EEST", "EST5EDT": "EST EDT",
        "CST6CDT": "CST CDT", "MST7MDT": "MST MDT", "PST8PDT": "PST PDT", "Etc/GMT-10": "AEST", "Etc/GMT-9": "JST",
    }.items()
    for abbreviation in abbreviations.split()
}  # fmt: skip
_NAME = re.compile(rf"\b(?:[A-Z][a-z]+(?:/[A-Z][\w-]+){{1,2}}|(?:{'|'.join(_ABBREVIATIONS)})(?! ?[+-]\d))\b")


def stated_zone(table: Table, context: Context) -> dict[str, str]:
    """As an option for this file alone. It is empty where the site's own clock is meant, or the user has said which."""
    if context.options.clock == "utc" or context.options.weather_timezone or "timezone" in context.own_options:
        return {}
    texts = [" ".join(pair) for pair in pairwise((*table.title, "")) if ZONE(pair[0])]
    texts += [table.samples[at][0] for at in table.columns if ZONE(table.headings[at]) and table.is_constant(at)]
    if not any(map(_NAME.search, (*table.headings, *texts))):
        return {}
    dated = [at for at in table.columns_of(is_date) if any(map(has_time, table.samples[at][:20]))]
    if not (timing := dated or table.columns_of(is_clock)):
        return {}  # whole days are the site's own
    headings = [table.headings[at] for at in timing]
    if any(re.search("UTC|GMT", heading) for heading in headings):
        return {}  # that column is the one that is read, and it has offsets
    own = context.zone and {datetime(2024, month, 1, tzinfo=ZoneInfo(context.zone)).tzname() for month in (1, 7)}
    for name in _NAME.findall(" ".join([*headings, *texts])[:2000]):
        if name == context.zone or (own and name in own and name != "GMT"):
            return {}
        with suppress(LookupError, ValueError, OSError):
            zone = ZoneInfo(_ABBREVIATIONS.get(name, name)).key
            context.note(f"Times without an offset are read as {name}, as the file says.")
            return {"timezone": zone}
    return {}
