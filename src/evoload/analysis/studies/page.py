"""Putting a study's page together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from evoload.analysis.studies.results import published_panel
from evoload.analysis.studies.schema import Study
from evoload.analysis.studies.sources import StudySite
from evoload.report.panels import Block, Panel
from evoload.report.templating import render

_PROTOCOL = (
    "Time is split in order. Nothing of the test period reaches scaling, a search or a stopping rule: every choice is "
    "made on a fifth of the time before it, which for the paper's models is the last fifth.",
    "A missing reading is filled from the past where it is an input, and is never a target or scored.",
    "A paper's network keeps the weights that did best on that fifth. Its other models are then fitted again with it.",
)
_NET_LOAD_PROTOCOL = (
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
    """One case's results, and its blocks for three sections of the page."""

    site: str
    task: str
    results: pd.DataFrame
    scores: list[Block]
    data: list[Block]
    details: list[Block]


def render_study(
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
    results: list[Block] = [*_about_data(study, sites), *notes]
    if len(cuts):
        results.append(
            f"The {preset} preset cuts the paper's work, as listed below. A model that falls short of its published "
            "figure here is no evidence against the paper."
        )
    for name, cases in tasks.items():
        results += [_overview(name, cases)] if several else cases[0].scores
    apart = "The paper's data is not public, so these figures cannot be compared with those above."
    sections: dict[str, Sequence[Block]] = {
        "Results": results,
        "Published on other data": [published_panel(each, each.title, apart) for each in study.elsewhere],
        f"What {preset} cut": [Panel("Limits that were reached", table=cuts)] if len(cuts) else [],
        "The data": _across_sites(finished, "data") if several else [part for each in finished for part in each.data],
    }
    for name, cases in tasks.items():
        of_all = _across_sites(cases, "scores") + _across_sites(cases, "details") if several else cases[0].details
        sections[f"Task {name}"] = of_all
    method = {
        "The protocol": pd.DataFrame({"in this study": _NET_LOAD_PROTOCOL if study.of_net_load else _PROTOCOL}),
        "Departures from the paper": pd.DataFrame({"under every preset": study.departures}),
        "How the data was read": pd.DataFrame({"meter": s.meter.name, "notes": " ".join(s.meter.notes)} for s in sites),
    }
    sections["Method"] = [Panel(title, table=table) for title, table in method.items() if len(table)]
    links = {f"part-{at}": heading for at, (heading, blocks) in enumerate(sections.items()) if blocks}
    data = "; ".join(f"{site.describe()} ({site.meter.timezone})" for site in sites)
    return render("study.html", study=study, data=data, preset=preset, seed=seed, links=links, sections=sections)


def _about_data(study: Study, sites: Sequence[StudySite]) -> list[str]:
    known = [site.dataset for site in sites if site.dataset and site.name in study.published]
    if study.paper and not known:
        return ["This is not the paper's own data, so no published figure stands beside these scores."]
    return [dataset.caveat for dataset in known if dataset.caveat]


def _overview(task: str, cases: Sequence[Finished]) -> Panel:
    columns = {case.site: case.results.set_index("model")["cv_pct"].astype(float) for case in cases}
    table = pd.concat(columns, axis=1, sort=False)
    table = table.assign(**{"mean of all": table.mean(axis=1, skipna=False)}).reset_index()
    return Panel(f"{task}: CV(RMSE) in percent, also called NRMSE, in the test period", table=table)


def _across_sites(cases: Sequence[Finished], section: str) -> list[Block]:
    """Several meters' blocks of one section. Tables of one title become one, and the rest name their meter."""
    tables: dict[str, Panel] = {}
    others: list[Block] = []
    for case in cases:
        for block in getattr(case, section):
            if isinstance(block, str):
                others.append(f"{case.site}: {block}")
                continue
            if block.chart or block.table is None:
                others.append(replace(block, title=f"{case.site}: {block.title}", table=None))
            if block.table is not None:
                rows = block.table.copy()
                rows.insert(0, "meter", case.site)
                before = tables.get(block.title, replace(block, table=None))
                caption = block.caption if before.caption == block.caption else ""
                tables[block.title] = Panel(block.title, caption, table=pd.concat([before.table, rows]))
    return [*tables.values(), *others]
