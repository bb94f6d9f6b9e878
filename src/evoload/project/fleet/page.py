"""What is said of a fleet: its page, and a few lines for the terminal."""

from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Any

from evoload.core.durations import DAY, format_duration, format_horizon
from evoload.core.wording import counted, listed, number
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.total import NAME, Total
from evoload.project.fleet.total_plan import Plan
from evoload.report.answer import Answer
from evoload.report.charts import total_chart
from evoload.report.page import MEANINGS
from evoload.report.summary import against_best_baseline, conditions_text
from evoload.report.templating import render
from evoload.report.units import Unit

_EACH_END = 1000
"""Of a very large fleet, the page holds this many meters from each end of each ranking."""
_MOST_LISTED = 100
_MOST_NOTES, _MOST_NOTES_TOLD = 6, 3
_MOST_FAILURES_TOLD = 3
_RANKED_BY = (2, 4, 5)
"""The columns of a `_row` that hold the error, the skill and the bad data."""


def headlines(summaries: Sequence[MeterSummary], plan: Plan | None, total: Total | None) -> list[str]:
    failed = [each for each in summaries if each.status != "ok"]
    lines = [f"Forecast {len(summaries) - len(failed):,} of {counted(len(summaries), 'meter')}.", _scored(summaries)]
    lines += [f"Failed, {listed([each.meter])}: {each.message}" for each in failed[:_MOST_FAILURES_TOLD]]
    if len(failed) > _MOST_FAILURES_TOLD:
        lines.append(f"summary.csv gives the reasons for {len(failed) - _MOST_FAILURES_TOLD:,} more.")
    lines += [f"{counted(many, 'meter')}: {note}" for note, many in _reading_notes(summaries)[:_MOST_NOTES_TOLD]]
    if plan and total:
        answer = Answer.of(total.forecast, plan.step, plan.timezone)
        lines.append(
            f"Total for {format_horizon(answer.steps * answer.step)} from {answer.origin.isoformat()}: "
            f"{number(answer.energy)} kWh, peak {number(answer.peak)} kW. {_covers(summaries, plan)}"
        )
        lines += [f"The total's test: {against_best_baseline(total.scores, NAME)}."] if total.scores else []
    return ["".join(c if c.isprintable() else " " for c in line) for line in lines if line]


def render_fleet(
    summaries: Sequence[MeterSummary], plan: Plan | None, total: Total | None, notes: Sequence[str]
) -> str:
    ok = [each for each in summaries if each.status == "ok"]
    failed = [each for each in summaries if each.status != "ok"]
    left_out = [each for each in ok if plan and each.meter not in plan.covered]
    return render(
        "fleet.html",
        meters=len(summaries),
        forecast_count=len(ok),
        total=total,
        plan=plan,
        **(_of_total(summaries, plan, total) if plan and total else {}),
        scored=_scored(ok),
        rows=_extremes([_row(each) for each in ok]),
        failed=[(each.meter, each.message) for each in failed[:_MOST_LISTED]],
        left_out=[(each.meter, plan.why_not(each)) for each in left_out[:_MOST_LISTED] if plan],
        left_out_count=len(left_out),
        notes=notes,
        reading_notes=_reading_notes(ok),
    )


def _reading_notes(summaries: Sequence[MeterSummary]) -> list[tuple[str, int]]:
    return Counter(note for each in summaries for note in each.notes).most_common(_MOST_NOTES)


def _of_total(summaries: Sequence[MeterSummary], plan: Plan, total: Total) -> dict[str, Any]:
    unit = Unit.fitting(total.forecast["forecast"])
    return {
        "answer": Answer.of(total.forecast, plan.step, plan.timezone),
        "unit": unit,
        "covers": _covers(summaries, plan),
        "total_chart": total_chart(total.forecast, plan.timezone, unit),
        "comparison": against_best_baseline(total.scores, NAME) if total.scores else "",
        "meanings": {NAME: "the sum of the meters' forecasts"} | MEANINGS,
    }


def _covers(summaries: Sequence[MeterSummary], plan: Plan) -> str:
    failed = sum(each.status != "ok" for each in summaries)
    apart = len(summaries) - failed - len(plan.covered)
    if not failed and not apart:
        return "The total covers every meter."
    reach = "a day" if plan.reach == DAY else format_duration(plan.reach)
    reasons = {f"{apart:,} whose readings end over {reach} from its start": apart, f"{failed:,} that failed": failed}
    left = " and ".join(text for text, count in reasons.items() if count)
    return f"The total covers {len(plan.covered):,} of {counted(len(summaries), 'meter')}, and leaves out {left}."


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


def _row(each: MeterSummary) -> list[Any]:
    """In the order that the template's script takes."""
    faulty = (each.missing_pct or 0) + (each.flagged_pct or 0)
    figures = (each.nrmse_pct, each.baseline_nrmse_pct, each.skill_pct, faulty, each.mean_kw)
    how = each.method if each.model == "evoload" else each.model
    if each.drift in ("drift", "data_fault"):
        how += f", {each.drift}"
    rounded = [None if value is None else float(f"{value:.4g}") for value in figures]
    return [each.meter, how.replace("_", " "), *rounded]


def _extremes(rows: list[list[Any]]) -> list[list[Any]]:
    if len(rows) <= 2 * _EACH_END * len(_RANKED_BY):
        return rows
    kept: set[int] = set()
    for column in _RANKED_BY:
        order = [at for _, at in sorted((row[column], at) for at, row in enumerate(rows) if row[column] is not None)]
        kept.update(order[:_EACH_END], order[-_EACH_END:])
    return [rows[at] for at in sorted(kept)]
