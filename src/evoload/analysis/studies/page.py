"""Putting a study's page together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from evoload.analysis.studies.schema import Study
from evoload.analysis.studies.sources import StudySite, describe
from evoload.analysis.studies.study_page import Block, Figure, PageTable, Remark, render_study

_PROTOCOL = (
    "Time is split in order. Nothing of the test period reaches scaling, a search or a stopping rule: every choice is "
    "made on a fifth of the time before it, which for the paper's models is the last fifth.",
    "A missing reading is filled from the past where it is an input, and is never a target or scored.",
    "A paper's network keeps the weights that did best on that fifth. Its other models are then fitted again with it.",
)
_NET_LOAD = (
    "Time is split in order. Nothing of the test period is fitted on, and nothing is chosen on it.",
    "Every model gets the same rows, and the same rules: a part keeps its sign, and solar output is zero at night.",
    "To split, a model reads the test period's net load on both sides of a time, and no sub-meter. Nor do the "
    "baselines: persistence repeats the last day that was metered, and hourly_regression is a line in the net load.",
    "To forecast, a model reads the net load up to the origin, and any weather. Persistence and yesterday have an "
    "advantage there: they go on reading the solar meter.",
    "A missing reading is never a target or scored.",
)


@dataclass(frozen=True)
class Finished:
    """One task on one meter."""

    site: str
    task: str
    results: pd.DataFrame
    scores: list[Block]
    data: list[Block]
    details: list[Block]


def page_of(
    study: Study,
    sites: Sequence[StudySite],
    finished: Sequence[Finished],
    preset: str,
    seed: int,
    cuts: pd.DataFrame,
    notes: Sequence[str],
) -> str:
    tasks = {each.task: [other for other in finished if other.task == each.task] for each in finished}
    several = len(sites) > 1
    first: list[Block] = [Remark(note) for note in (*_about_data(study, sites), *notes)]
    if len(cuts):
        first.append(Remark(f"The {preset} preset cuts the paper's work, as listed below. A model that falls short of "
                            "its published figure here is no evidence against the paper."))  # fmt: skip
    scores = (
        [_overview(name, parts) for name, parts in tasks.items()] if several else _merged(finished, "scores", False)
    )
    sections: list[tuple[str, Sequence[Block]]] = [("Results", [*first, *scores])]
    apart = "The paper's data is not public, so these figures cannot be compared with those above."
    tables = [PageTable(each.title, pd.DataFrame(each.rows, columns=each.columns), apart) for each in study.elsewhere]
    sections.append(("Published on other data", tables))
    sections.append((f"What {preset} cut", [PageTable("Limits that were reached", cuts)] if len(cuts) else []))
    sections.append(("The data", _merged(finished, "data", several)))
    for name, parts in tasks.items():
        sections.append((f"Task {name}", _merged(parts, "scores", True) * several + _merged(parts, "details", several)))
    read = [(site.meter.name, " ".join(site.meter.notes)) for site in sites]
    how = [
        PageTable("The protocol", pd.DataFrame({"in this study": _NET_LOAD if study.of_net_load else _PROTOCOL})),
        PageTable("Departures from the paper", pd.DataFrame({"under every preset": study.departures})),
        PageTable("How the data was read", pd.DataFrame(read, columns=["meter", "notes"])),
    ]
    sections.append(("Method", [table for table in how if len(table.table)]))
    data = "; ".join(f"{describe(site)} ({site.meter.timezone})" for site in sites)
    lines = [f"{study.paper} {study.method}", f"Data: {data}. Preset {preset}, seed {seed}."]
    return render_study(study.title, lines, sections)


def _about_data(study: Study, sites: Sequence[StudySite]) -> list[str]:
    known = [site.dataset for site in sites if site.dataset and site.name in study.published]
    if not known:
        return ["This is not the paper's own data, so no published figure stands beside these scores."] * bool(
            study.paper
        )
    return [dataset.caveat for dataset in known if dataset.caveat]


def _overview(task: str, parts: Sequence[Finished]) -> PageTable:
    columns = {part.site: part.results.set_index("model")["cv_pct"].astype(float) for part in parts}
    table = pd.concat(columns, axis=1, sort=False)
    table = table.assign(**{"mean of all": table.mean(axis=1, skipna=False)}).reset_index()
    return PageTable(f"{task}: CV(RMSE) in percent, also called NRMSE, in the test period", table)


def _merged(parts: Sequence[Finished], kind: str, several: bool) -> list[Block]:
    """The parts' blocks. Across several meters, tables of one title become one, and the rest name their meter."""
    if not several:
        return [block for part in parts for block in getattr(part, kind)]
    tables: dict[str, PageTable] = {}
    others: list[Block] = []
    for part in parts:
        for block in getattr(part, kind):
            if isinstance(block, PageTable):
                rows = block.table.copy()
                rows.insert(0, "meter", part.site)
                before = tables.get(block.title)
                caption = block.caption if before is None or before.caption == block.caption else ""
                tables[block.title] = PageTable(
                    block.title, pd.concat([before.table, rows]) if before else rows, caption
                )
            elif isinstance(block, Figure):
                others.append(replace(block, title=f"{part.site}: {block.title}"))
            else:
                others.append(Remark(f"{part.site}: {block.text}"))
    return [*tables.values(), *others]
