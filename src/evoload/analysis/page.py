"""The page and the CSV files of `evoload analyse`."""

from evoload.analysis.findings import finding, records
from evoload.analysis.survey import ANALYSES, Survey
from evoload.core.durations import format_horizon
from evoload.evaluation.baselines import BASELINES
from evoload.meter.meter import Meter
from evoload.meter.text import to_csv
from evoload.report.error_charts import breakdown_chart
from evoload.report.page import MEANINGS
from evoload.report.panels import Panel
from evoload.report.templating import render
from evoload.report.units import KW, Unit


def findings(survey: Survey, unit: Unit = KW) -> dict[str, Panel]:
    """A panel for each analysis that was run."""
    return {name: finding(name, table, unit) for name, table in survey.tables.items() if name in ANALYSES}


def render_analysis(meter: Meter, survey: Survey) -> str:
    unit = Unit.fitting(meter.load)
    found = findings(survey, unit)
    breakdowns = {
        table.columns[0]: breakdown_chart(table[table["model"].isin([survey.spec.name, *BASELINES])], meter.step, unit)
        for name, table in survey.tables.items()
        if name not in ANALYSES and table.iloc[:, 0].nunique() > 1
    }
    return render(
        "analysis.html",
        meter=meter,
        survey=survey,
        unit=unit,
        horizon=format_horizon(survey.task.horizon),
        dates=list(meter.load.index[[0, survey.validation, survey.test, -1]].tz_convert(meter.timezone)),
        findings=found,
        links={name: found[name].title for name in ("scores", *found) if name in found},
        scores={row["model"]: row for row in records(survey.tables["scores"])} if "scores" in found else {},
        meanings=MEANINGS,
        breakdowns=breakdowns,
    )


def csv_files(survey: Survey) -> dict[str, str]:
    """Each table's file name and text. Lists of names are joined by semicolons."""
    return {
        f"{name}.csv": to_csv(table.map(lambda cell: "; ".join(cell) if isinstance(cell, tuple) else cell))
        for name, table in survey.tables.items()
    }
