"""What is said of a fleet: its page, a page for each meter and total, and a few lines for the terminal."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

from evoload.core.durations import format_horizon
from evoload.core.files import replacing, write_text
from evoload.core.wording import counted, listed, number
from evoload.fleet.tree import TOP
from evoload.meter.meter import Meter
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.overview import FleetOverview
from evoload.project.fleet.store import Store
from evoload.report.answer import Answer, PeakOutlook
from evoload.report.charts import forecast_chart
from evoload.report.summary import conditions_text
from evoload.report.templating import PLOTLY_FILE, plotly_script, render
from evoload.report.units import Unit

_MOST_LISTED = 50
_MOST_NOTES, _MOST_NOTES_TOLD = 6, 3
_MOST_FAILURES_TOLD = 3
_PAGES = "pages"
_FEWEST_READINGS_SHOWN = 28


def headlines(overview: FleetOverview) -> list[str]:
    summaries = overview.summaries
    failed = [each for each in summaries if each.status != "ok"]
    lines = [f"Forecast {len(summaries) - len(failed):,} of {counted(len(summaries), 'meter')}.", _scored(summaries)]
    lines += [f"Failed, {listed([each.meter])}: {each.message}" for each in failed[:_MOST_FAILURES_TOLD]]
    if len(failed) > _MOST_FAILURES_TOLD:
        lines.append(f"summary.csv gives the reasons for {len(failed) - _MOST_FAILURES_TOLD:,} more.")
    lines += [f"{counted(many, 'meter')}: {note}" for note, many in _reading_notes(summaries)[:_MOST_NOTES_TOLD]]
    if (top := overview.forecasts.get(TOP)) and (peak := overview.states[TOP].peak):
        lines.append(
            f"Total for {format_horizon(len(top.mean) * top.step)} from "
            f"{top.origin.tz_convert(top.timezone).isoformat()}: "
            f"{number(top.energy_kwh)} kWh, peak {number(peak.q50)} kW (80% band {number(peak.q10)} to "
            f"{number(peak.q90)})."
        )
        if (limit := overview.roster[TOP].limit) is not None:
            lines.append(f"The chance that it passes {limit:g} kW is {peak.probability:.0%}.")
        lines.append(_of_test(overview.states[TOP].line(TOP), "The total's own model"))
    lines += [overview.covers(), *overview.warnings, *_doubts(overview)]
    return ["".join(c if c.isprintable() else " " for c in line) for line in lines if line]


def write_pages(out: Path, overview: FleetOverview, store: Store) -> None:
    """fleet.html holds all that it needs. The others share one copy of Plotly, as there may be thousands."""
    openings = {}
    with replacing(out / _PAGES) as draft:
        draft.mkdir()
        (draft / PLOTLY_FILE).write_text(plotly_script(), encoding="utf-8")
        for name, each in overview.roster.items():
            has_forecast = name in overview.forecasts if each.is_total else not overview.states[name].failure
            opening = _opening(name, overview, store) if has_forecast else {}
            line, verdict = overview.states[name].line(name), overview.verdict(name)
            alerts = [why for why in overview.troubles(name) if why not in verdict.reasons]
            facts = {
                "line": line,
                "verdict": verdict,
                "alerts": alerts,
                "tested": _of_test(line, "Its model"),
                "listed": each,
            }
            page = render("fleet_meter.html", shares_plotly=True, opening=opening, **facts)
            (draft / f"{each.safe_name}.html").write_text(page, encoding="utf-8")
            if each.is_total and opening:
                openings[name] = opening
    write_text(out / "fleet.html", render_fleet(overview, openings))


def render_fleet(overview: FleetOverview, openings: dict[str, dict[str, Any]]) -> str:
    """The fleet's page. `openings` has the figures and the chart of each total."""
    summaries, roster, totals = overview.summaries, overview.roster, overview.totals
    troubled = [(name, why) for name in roster if (why := overview.own_troubles(name))]
    troubled.sort(key=lambda each: -abs(overview.states[each[0]].mean_kw))
    return render(
        "fleet.html",
        meters=len(summaries),
        covered=len(totals.plan.covered) if totals else 0,
        verdict=overview.verdict(TOP),
        opening=openings.get(TOP),
        is_stale="stale" in overview.states[TOP].alerts,
        totals={name: (each, len(totals.tree.members[name])) for name, each in openings.items() if totals},
        safe_names={name: roster[name].safe_name for name in (*openings, *dict(troubled[:_MOST_LISTED]))},
        tested=_of_test(overview.states[TOP].line(TOP), "The total's own model"),
        troubled=troubled[:_MOST_LISTED],
        troubled_count=len(troubled),
        scored=_scored(summaries),
        rows=[_row(each, roster[each.meter].safe_name) for each in summaries],
        warnings=overview.warnings,
        notes=[*(totals.remarks() if totals else ()), *overview.notes],
        reading_notes=_reading_notes(summaries),
    )


def _opening(name: str, overview: FleetOverview, store: Store) -> dict[str, Any]:
    state = overview.states[name]
    if (span := state.span) is None or state.peak is None:
        return {}
    table, curve = store.given_forecast(name, state), store.sound_readings(name)
    shown = max(len(table), _FEWEST_READINGS_SHOWN)
    stamps = pd.to_datetime(curve.edges[:-1][-shown:].astype(int), unit="s", utc=True).as_unit("ns")
    meter = Meter(pd.Series(curve.values[-shown:], stamps), span.step, span.timezone, keep_faults=True)
    unit = Unit.fitting(table["q90"])
    answer = Answer.of(table, span.step, span.timezone)
    peak: PeakOutlook = state.peak.with_energy(answer.energy, span.timezone)
    return {
        "answer": answer,
        "peak": peak,
        "unit": unit,
        "limit": overview.roster[name].limit,
        "read_until": meter.end.tz_convert(span.timezone),
        "chart": forecast_chart(meter, table, unit, peak, overview.roster[name].limit),
    }


def _doubts(overview: FleetOverview) -> list[str]:
    """Lines for the terminal: why the total's forecast is in doubt, and which meters need attention."""
    verdict = overview.verdict(TOP)
    lines = [f"{verdict.heading}. {why}" for why in verdict.reasons if why != overview.covers()]
    if names := [name for name, each in overview.roster.items() if not each.is_total and overview.own_troubles(name)]:
        lines.append(f"fleet.html says why these need attention: {listed(names, 5)}.")
    return lines


def _reading_notes(summaries: Sequence[MeterSummary]) -> list[tuple[str, int]]:
    return Counter(note for each in summaries for note in each.notes).most_common(_MOST_NOTES)


def _of_test(line: MeterSummary, subject: str) -> str:
    if line.nrmse_pct is None or line.baseline_nrmse_pct is None:
        return ""
    return (
        f"{subject} had an NRMSE of {number(line.nrmse_pct)}% on its test period"
        f"{conditions_text(line.tested_gap, line.tested_weather)}, against {number(line.baseline_nrmse_pct)}% for the "
        f"best baseline, {line.best_baseline}."
    )


def _scored(summaries: Sequence[MeterSummary]) -> str:
    errors = [(each.nrmse_pct, each.baseline_nrmse_pct) for each in summaries]
    pairs = [(ours, theirs) for ours, theirs in errors if ours is not None and theirs is not None]
    if not pairs:
        return ""
    typical, naive = (number(median(column)) for column in zip(*pairs, strict=True))
    conditions = Counter(conditions_text(each.tested_gap, each.tested_weather) for each in summaries)
    scored = [f" {counted(many, 'meter')} tested{text.removeprefix(',')}." for text, many in conditions.items() if text]
    return (
        f"On their test periods the median NRMSE is {typical}%, against {naive}% for each meter's best baseline; "
        f"{sum(ours < theirs for ours, theirs in pairs):,} of {len(pairs):,} beat it.{''.join(scored)}"
    )


def _row(each: MeterSummary, safe_name: str) -> list[Any]:
    """A meter's cells, in the order that the template's script takes them."""
    faulty = None if each.missing_pct is None else each.missing_pct + (each.flagged_pct or 0)
    figures = (each.nrmse_pct, each.baseline_nrmse_pct, each.skill_pct, faulty, each.mean_kw)
    how = each.status if each.status != "ok" else each.method if each.model == "evoload" else each.model
    if each.drift in ("drift", "data_fault"):
        how += f", {each.drift}"
    rounded = [None if value is None else float(f"{value:.6g}") for value in figures]
    return [each.meter, "" if safe_name == each.meter else safe_name, how.replace("_", " "), *rounded]
