"""The pages of `evoload budget` and `evoload expected`."""

import numpy as np
import pandas as pd

from evoload.analysis.energy.expected import Comparison, Per
from evoload.meter.meter import Meter
from evoload.report import plots
from evoload.report.panels import Panel
from evoload.report.plots import BLUE, GREY, INK, ORANGE, Chart, band, line, marked_line, over_time
from evoload.report.templating import date_text, render
from evoload.report.units import Unit, energy_text

_MOST_BARS = 15
_MOST_ROWS = 62


def budget_page(meter: Meter, table: pd.DataFrame) -> str:
    months, total = table.iloc[:-1], table.iloc[-1]
    names = [*months["start"].dt.tz_convert(meter.timezone).dt.strftime("%b %Y"), "Total"]
    energy, power = Unit.fitting(months["energy_kwh"]), Unit.fitting(months["peak_kw"])

    def by_month(what: str, ending: str, unit: Unit, title: str) -> Chart:
        x, own = names[:-1], f"{what}_{ending.rpartition('_')[2]}"
        traces = band(x, unit.of(months[f"{what}_q10"]), unit.of(months[f"{what}_q90"]), "80% band", 0.18)
        for name, colour in (("year_before", GREY), ("last_year", ORANGE)):
            if months[f"{name}_{ending}"].notna().any():
                traces.append(marked_line(x, unit.of(months[f"{name}_{ending}"]), name.replace("_", " "), colour))
        figure = plots.chart(
            [*traces, marked_line(x, unit.of(months[own]), "budget", BLUE)], "", title, type="category"
        )
        figure["layout"]["yaxis"]["rangemode"] = "tozero"
        return figure

    shown = {
        "Month": names,
        f"Energy, {energy.name}h": _numbers(table["energy_kwh"], energy),
        "80% band": _ranges(table["energy_q10"], table["energy_q90"], energy),
        "Last year": _numbers(table["last_year_kwh"], energy),
        "Year before": _numbers(table["year_before_kwh"], energy),
        f"Peak, {power.name}": _numbers(table["peak_kw"], power),
        "Its 80% band": _ranges(table["peak_q10"], table["peak_q90"], power),
        "Last year's": _numbers(table["last_year_peak_kw"], power),
        "Year before's": _numbers(table["year_before_peak_kw"], power),
    }
    peak_band = f"80% band {power.number(total['peak_q10'])} to {power.text(total['peak_q90'])}"
    cards = [
        _energy_card("Energy", total["energy_kwh"], total["energy_q10"], total["energy_q90"]),
        ("Peak", power.text(total["peak_kw"]), peak_band),
    ]
    if total["last_year_kwh"] > 0:
        change = total["energy_kwh"] / total["last_year_kwh"] - 1
        cards.append(("Against last year", f"{change:+.1%}", f"which took {energy_text(total['last_year_kwh'])}"))
    caption = "The months' bands do not add up to the year's, since not all months go wrong together."
    panels = [
        Panel("Energy by month", chart=by_month("energy", "kwh", energy, f"{energy.name}h")),
        Panel("Peak by month", chart=by_month("peak", "peak_kw", power, power.name)),
        Panel("The budget", caption, table=pd.DataFrame(shown).loc[:, lambda each: each.ne("").any()]),
    ]
    lead = f"{names[0]} to {names[-2]}, from the readings of earlier years, adjusted for the calendar and any weather."
    return render(
        "figures.html", title=f"Budget: {meter.name}", lead=lead, cards=cards, notes=table.attrs["notes"], panels=panels
    )


def expected_page(meter: Meter, baseline: str, found: Comparison, per: Per) -> str:
    whole, days, zone = found.table("period").iloc[0], found.table("day"), meter.timezone
    unit, total = Unit.fitting(days["expected_kwh"]), Unit.fitting(days["difference_kwh"].cumsum())
    x, is_read = plots.times(days["start"], zone), ~np.isnan(found.actual)
    daily = band(x, unit.of(days["q10"]), unit.of(days["q90"]), "80% band", 0.18)
    daily += [
        line(x, unit.of(days["expected_kwh"]), "expected", BLUE),
        line(x, unit.of(days["actual_kwh"]), "actual", INK, width=1.2),
    ]

    errors = ((found.paths - found.expected[:, None]) * is_read[:, None]).cumsum(axis=0)
    low, high = total.of(np.quantile(errors[found.edges.searchsorted(days["end"]) - 1], [0.1, 0.9], axis=1))
    running = line(x, total.of(days["difference_kwh"].fillna(0).cumsum()), "actual less expected", ORANGE, width=2.5)
    cumulative = over_time(
        [*band(x, low, high, "80% band if nothing had changed", 0.18), running], zone, f"{total.name}h"
    )
    cumulative["layout"]["shapes"] = [plots.level(0, GREY)]

    rows = found.table(per)
    rows = rows if 1 < len(rows) <= _MOST_ROWS else found.table("month")
    size = Unit.fitting(rows["expected_kwh"])
    shown = {
        "From": [date_text(each) for each in rows["start"].dt.tz_convert(zone)],
        f"Actual, {size.name}h": _numbers(rows["actual_kwh"], size),
        "Expected": _numbers(rows["expected_kwh"], size),
        "80% band": _ranges(rows["q10"], rows["q90"], size),
        "Difference": _numbers(rows["difference_kwh"], size),
        "Read": [f"{each:.0f}%" for each in rows["read_pct"]],
    }
    difference = whole["difference_kwh"]
    cards = [
        ("Actual", energy_text(whole["actual_kwh"]), ""),
        _energy_card("Expected", whole["expected_kwh"], whole["q10"], whole["q90"]),
        ("Excess" if difference > 0 else "Saving", energy_text(abs(difference)), _against_band(whole)),
    ]
    caption = "A line that climbs is use above the expected. A bend shows when a change began."
    panels = [
        Panel("The difference, added up", caption, cumulative),
        Panel("Each day", chart=over_time(daily, zone, f"{unit.name}h")),
        Panel("The figures", fit_sentence(found), table=pd.DataFrame(shown)),
    ]
    first, last = (date_text(each) for each in found.edges[[0, -2]].tz_convert(zone))
    lead = f"{first} to {last}, against what the baseline {baseline} leads one to expect."
    title = f"Expected and actual use: {meter.name}"
    return render("figures.html", title=title, lead=lead, cards=cards, notes=found.notes, panels=panels)


def ranking_page(ranked: pd.DataFrame) -> str:
    """The page of a fleet's meters, with the furthest over what was expected first."""
    judged, unit = ranked.dropna(subset="excess_sd"), Unit.fitting(ranked["expected_kwh"])
    shown = {
        "Meter": ranked["meter"],
        "Standard deviations": ranked["excess_sd"].map("{:.1f}".format, na_action="ignore"),
        f"Actual, {unit.name}h": _numbers(ranked["actual_kwh"], unit),
        "Expected": _numbers(ranked["expected_kwh"], unit),
        "Difference": _numbers(ranked["difference_kwh"], unit),
        "From": ranked["start"].str[:10],
        "Why it is not judged": ranked["message"],
    }
    top, is_over = judged.head(_MOST_BARS), judged["actual_kwh"] > judged["q90"]
    chart = plots.bars_chart(top["meter"], top["excess_sd"], ORANGE, "excess, in standard deviations")
    panels = [
        Panel("The furthest over", "One meter in ten passes 1.3 by chance, and one in a hundred 2.3.", chart),
        Panel("All meters", table=pd.DataFrame(shown).loc[:, lambda each: each.ne("").any()]),
    ]
    cards = [("Over their 80% band", f"{is_over.sum():,}", f"of {len(judged):,} that could be judged")]
    lead = "Each meter's use against what its own earlier readings lead one to expect."
    return render("figures.html", title="Which meter needs a look?", lead=lead, cards=cards, notes=[], panels=panels)


def verdict_sentence(found: Comparison) -> str:
    whole = found.table("period").iloc[0]
    difference = whole["difference_kwh"]
    share = f" ({abs(difference) / whole['expected_kwh']:.1%})" if whole["expected_kwh"] > 0 else ""
    amount = f"{energy_text(abs(difference))}{share} {'more' if difference > 0 else 'less'}"
    return f"The site used {amount} than expected, which is {_against_band(whole)}."


def fit_sentence(found: Comparison) -> str:
    if (spread := found.fit["cv_rmse_pct"]) is None:
        return "The baseline's mean load is zero, so its fit has no CV(RMSE)."
    bias = found.fit["nmbe_pct"]
    return f"On held-out months of the baseline, CV(RMSE) is {spread:.1f}% by interval, and NMBE is {bias:.1f}%."


def _energy_card(label: str, kwh: float, low: float, high: float) -> tuple[str, str, str]:
    return label, energy_text(kwh), f"80% band {energy_text(low)} to {energy_text(high)}"


def _against_band(row: pd.Series) -> str:
    return "within the 80% band" if row["q10"] <= row["actual_kwh"] <= row["q90"] else "outside the 80% band"


def _numbers(values: pd.Series, unit: Unit) -> list[str]:
    return ["" if pd.isna(each) else unit.number(each) for each in values]


def _ranges(low: pd.Series, high: pd.Series, unit: Unit) -> list[str]:
    return [f"{unit.number(a)} to {unit.number(b)}" for a, b in zip(low, high, strict=True)]
