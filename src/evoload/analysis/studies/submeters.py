"""Finding the net load and its parts in a study's file."""

from dataclasses import replace
from datetime import timedelta

import pandas as pd

from evoload.analysis.netload.parts import SOLAR, Submetered
from evoload.analysis.netload.reading import Headings, read_submeters
from evoload.analysis.studies.catalogue import known_datasets
from evoload.analysis.studies.schema import Study
from evoload.analysis.studies.sources import StudySource
from evoload.core.errors import AmbiguousFileError
from evoload.core.wording import listed
from evoload.meter.coarser import coarser
from evoload.meter.reading import vocabulary as words


def read_submetered(source: StudySource, study: Study) -> Submetered:
    """`--column` and `--parts` say which they are. Otherwise the headings do, and the first home is taken."""
    headings, reading = Headings(source.path, source.reading), dict(source.reading)
    net, notes = reading.pop("column", None), []
    parts = [name.strip() for name in (source.parts or "").split(",") if name.strip()]
    for known in known_datasets(study).values():
        if known.parts and known.column and all(map(headings.find, (known.column, *known.parts))):
            net, parts = net or known.column, parts or list(known.parts)
    solar = [name for name in headings.numbers if SOLAR(name) and not words.WEATHER["irradiance"](name)]
    parts = parts or solar[:1]
    others = [name for name in headings.numbers if name not in (*solar, *map(headings.find, parts))]
    net = net or next(filter(words.NET, others), None)
    if net is None and len(parts) == 1 and SOLAR(parts[0]):
        loads = [name for name in others if words.POWER(name) or words.ENERGY(name)]
        if loads and len(loads) == len(solar):
            net = f"{loads[solar.index(headings.find(parts[0]) or solar[0])]} - {parts[0]}"
            notes.append(f"No column is a net load, so {net!r} is taken; --column and --parts choose another.")
    if net is None or not parts:
        raise AmbiguousFileError(
            f"{source.path.name}: the study needs a net load and a sub-meter. Name them with --column and --parts, "
            f"from {listed(headings.numbers, 30)}."
        )
    data = read_submeters(source.path, net, parts, weather=source.weather, **reading)
    return replace(data, meter=replace(data.meter, notes=(*data.meter.notes, *notes)))


def at_step(data: Submetered, step: timedelta) -> Submetered:
    parts = {name: coarser(replace(data.meter, load=data.parts[name]), step).load for name in data.parts}
    return replace(data, meter=coarser(data.meter, step), parts=pd.DataFrame(parts))
