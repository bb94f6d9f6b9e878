"""What the report says, and whether its numbers are the data's."""

import json
import re
from dataclasses import replace
from datetime import timedelta
from html import unescape

import numpy as np
import pandas as pd
import pytest
from kinds import FITTED_UNTIL, OFFICE, any_model  # noqa: F401
from sklearn.linear_model import Ridge
from support import TINY, made_meter, office, with_load

import evoload
from evoload.core.config.settings import Settings
from evoload.evaluation.baselines import BASELINES
from evoload.project.layout import Project
from evoload.project.pipeline.report import load_test
from evoload.report import plots
from evoload.report.answer import Answer
from evoload.report.evidence import Evidence
from evoload.report.live_page import beside_readings, drift_chart
from evoload.report.page import Report
from evoload.report.trust import judge
from evoload.report.units import KW, Unit
from evoload.training.fitting import Baseline, fit_model

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
METER = office(35)


def report_of(meter, model=None, **forecast):
    settings = Settings.parse({"forecast": {"country": "none", **forecast}})
    model = model or fit_model(meter, settings, start_from=Baseline("of a test"))
    return Report(meter, model, [model.search] if model.search else []).render(model.predict(meter))


def text_of(html):
    body = re.sub(r"(?s)<script.*?</script>", "", html.rpartition("<body>")[2])
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


def charts_of(html):
    found = re.findall(r'aria-label="([^"]*)"><script type="application/json">(.*?)</script>', html)
    return {unescape(name): json.loads(figure)["data"] for name, figure in found}


def forecast_of(meter):
    load = meter.load.to_numpy()
    bands = {"q05": load - 2, "q10": load - 1, "q90": load + 1, "q95": load + 2}
    return pd.DataFrame({"timestamp": meter.load.index, "forecast": load, **bands})


def test_energy_is_power_times_time():
    quarters = made_meter([4, 4, 12, 4], "2023-06-01 09:00", HOUR / 4, "Asia/Tokyo")
    answer = Answer.of(forecast_of(quarters), quarters.step, quarters.timezone)
    assert (answer.energy, answer.hours, answer.end.isoformat()) == (6, 1, "2023-06-01T10:00:00+09:00")

    days = made_meter([10, 20], "2023-03-26", DAY, "Europe/London")  # the first has 23 hours
    answer = Answer.of(forecast_of(days), DAY, days.timezone)
    assert (answer.energy, answer.hours, answer.clocks_change) == (230 + 480, 47, True)


@pytest.mark.slow
def test_a_week_ahead_also_answers_for_the_first_day():
    day = np.where(np.arange(24) == 17, 34.0, 10.0)
    meter = made_meter(np.tile(np.concatenate([day * (1 + weekday) for weekday in range(7)]), 5))
    text = text_of(report_of(replace(meter, keep_faults=True), horizon="7d"))
    assert "Energy 7,392 kWh 80% band 7,392 kWh to 7,392 kWh Peak 238 kW" in text and "Peak time Sun 17:00" in text
    assert "Mon 2023-02-06 264 kWh 264 kWh to 264 kWh 34.0 34.0 to 34.0 17:00" in text


@pytest.mark.parametrize(
    ("meter", "horizon", "said"),
    [
        (office(200, DAY), "7d", ["Highest daily mean", "Peak day", "Likeliest at", "Error by weekday"]),
        (METER, "1h", ["1 hour from Monday 6 February 2023, 00:00 (Europe/London). Energy"]),
        (office(3), "24h", ["The readings so far", "A simple rule makes this forecast"]),
        (with_load(METER, METER.load - 60), "24h", ["a net export", "one below zero is an export"]),
        (with_load(METER, METER.load * 1e5), "24h", ["GWh 80% band", "RMSE, MW"]),
        (replace(with_load(METER, 0 * METER.load), keep_faults=True), "24h", ["the mean load is zero"]),
        (office(35, start="2023-02-19"), "24h", ["The clocks change in this period"]),
        (office(35, timezone="Australia/Sydney"), "24h", ["Winter is June to August"]),
    ],
    ids=["days", "one step", "three days", "export", "grid", "zero", "clock change", "south"],
)
@pytest.mark.slow
def test_unusual_meters(meter, horizon, said):
    text = text_of(report_of(meter, horizon=horizon))
    assert [each for each in said if each not in text] == []
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.slow
def test_the_datas_charts_are_on_the_sites_clock_and_leave_faults_out():
    meter = office(35, timezone="America/Denver")
    load = meter.load.copy()
    load.iloc[100:103], load.iloc[300] = np.nan, 1e6
    warmth = pd.DataFrame({"temperature": np.arange(len(meter)) // 24.0}, meter.load.index)
    html = report_of(replace(with_load(meter, load), known_ahead=warmth))
    charts, text = charts_of(html), text_of(html)
    (cells,) = charts["By hour and day"]
    assert (cells["x"][0], cells["z"][9][0]) == ("2023-01-02", pytest.approx(load.iloc[9], rel=1e-5))
    assert cells["z"][4][4] is None and cells["z"][12][12] is None
    assert "Missing 3 1 3 hours 2023-01-06 04:00" in text and "Impossibly far from the rest 1 1" in text
    peaks, means, faults = charts["Day by day"]
    assert max(peaks["y"]) < 70 and means["y"][0] == pytest.approx(load.iloc[:24].mean(), rel=1e-5)
    assert [day[:10] for day in faults["x"]] == ["2023-01-06", "2023-01-14"]
    (boxes,) = charts["By weekday"]
    assert boxes["median"][6] == pytest.approx(load[np.arange(len(load)) // 24 % 7 == 6].median(), rel=1e-5)
    assert charts["Load against temperature"][1]["x"][:2] == [5, 6]  # the first weekend


def test_the_hour_that_repeats_does_not_turn_a_line_back():
    x = plots.times(pd.date_range("2023-10-28 23:00", periods=16, freq="15min", tz="UTC"), "Europe/London")
    assert x == sorted(set(x)) and (x[0], x[-1]) == ("2023-10-29 00:00:00", "2023-10-29 02:45:00")


@pytest.mark.parametrize(("kw", "text"), [(0.52, "0.520 kW"), (9500, "9,500 kW"), (52e3, "52.0 MW"), (52e6, "52.0 GW")])
def test_units(kw, text):
    assert Unit.fitting([kw, np.nan]).text(kw) == text


@pytest.mark.parametrize(
    ("kind", "rmse", "p_value", "heading", "said"),
    [
        ("test", 3.0, 0.001, "Better than simple rules", "25% less than"),
        ("test", 3.0, 0.3, "No clear gain over simple rules", "could be luck"),
        ("test", 3.99, 0.001, "No clear gain over simple rules", "about the same as"),
        ("test", 5.0, 0.001, "Worse than a simple rule", "25% more than"),
        ("fitted", 3.0, None, "Better than simple rules, on validation readings", "helped to choose the model"),
    ],
)
def test_the_verdict_follows_the_evidence(kind, rmse, p_value, heading, said):
    errors = dict.fromkeys(BASELINES, 9.0) | {"yesterday": 4.0, "evoload": rmse}
    table = forecast_of(METER.head(24))
    scores = {name: {"rmse": each, "cv_pct": 10.0} for name, each in errors.items()}
    evidence = Evidence(kind, "evoload", scores, p_value=p_value)
    trust = judge(evidence, "evoload", METER, Answer.of(table, HOUR, "UTC"), KW, weather=False, blind=False)
    assert trust.heading == heading
    assert said in trust.paragraphs[0] and "“the same time a day earlier” (4.00 kW)" in trust.paragraphs[0]


@pytest.mark.slow
def test_readings_that_were_fitted_on_are_never_passed_off_as_a_test(model, building):
    fitted, later = (text_of(report_of(meter, model)) for meter in (building.head(84 * 24), building))
    assert "no test period" in fitted and "Error by hour (fitted readings)" in fitted
    assert "never seen" not in fitted and "Interval coverage" not in fitted
    assert "never seen (27 March 2023 to" in later and "Interval coverage" in later and "fitted readings" not in later


def energies(text):
    """Each energy that a page shows with a band, in kWh: the figure, and the band's ends."""
    found = re.findall(r"([\d,.]+) (k|M)Wh (?:80% band )?([\d,.]+) (k|M)Wh to ([\d,.]+) (k|M)Wh", text)
    return [[float(row[at].replace(",", "")) * {"k": 1, "M": 1000}[row[at + 1]] for at in (0, 2, 4)] for row in found]


def test_every_kind_of_model_has_a_page_whose_figures_agree(any_model):  # noqa: F811
    meter = OFFICE.until(FITTED_UNTIL)
    text = text_of(report_of(meter, any_model))
    whole, *days = energies(text)
    assert whole[0] == pytest.approx(any_model.forecast(meter)["forecast"].sum(), rel=0.005)
    assert all(low <= energy <= high for energy, low, high in (whole, *days))
    assert not days or sum(day[0] for day in days) == pytest.approx(whole[0], rel=0.005)
    for row in any_model.members.itertuples():
        assert re.search(rf"Its members .*{row.name} .*{KW.number(row.validation_rmse)} {row.weight:.0%}", text)
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.slow
def test_a_dead_meters_energy_lies_inside_its_own_band():
    model = fit_model(METER, Settings.parse({"model": "ridge", "forecast": {"country": "none"}, "workers": 1}))
    text = text_of(report_of(with_load(METER, np.where(np.arange(len(METER)) < 32 * 24, METER.load, 0)), model))
    ((energy, low, high),) = energies(text)
    assert "this forecast is a stand-in" in text and 500 < low <= energy <= high


@pytest.mark.slow
def test_a_users_learner_is_listed_and_members_without_weight_do_not_describe_the_model():
    model = evoload.fit(METER, country="none", learners=[Ridge()], **TINY)
    text = text_of(report_of(METER, model))
    (own,) = model.members[model.members["name"].str.contains("Ridge")].itertuples()
    assert f"{own.name} {KW.number(own.validation_rmse)} {own.weight:.0%}" in text

    weights = {"seasonal": 0.25, "own": 0.75}
    record = model.manifest.forecaster
    members = tuple(each.model_copy(update={"weight": weights.get(each.kind, 0.0)}) for each in record.members)
    manifest = model.manifest.model_copy(update={"forecaster": record.model_copy(update={"members": members})})
    text = text_of(report_of(METER, evoload.Model(manifest, model.files, model.search)))
    assert f"made by: {own.name}, blended with the seasonal regression; {own.name} has a weight of 75%." in text
    assert "No network has any weight in the blend" in text


@pytest.mark.slow
def test_a_projects_report_has_every_part_and_the_runs_own_figures(finished):
    project = Project(finished[0])
    html = (project.reports / "report.html").read_text()
    text, charts, (summary, backtest) = text_of(html), charts_of(html), load_test(project)
    assert set(charts) >= {
        *("Day by day", "By hour and day", "By season", "By weekday", "Past forecasts against the readings"),
        *("Error by lead time", "Error by hour", "Residuals over time", "Cross-validation", "Interval coverage"),
        *("What drives this forecast", "Error against the work spent", "Units against error", "Window against error"),
    }
    forecast = pd.read_csv(project.reports / "forecast.csv")["forecast"]
    assert len(json.loads((project.reports / "scores.json").read_text())) <= 12
    assert f"Energy {KW.number(forecast.sum())} kWh 80% band" in text
    assert float(re.search(r"Peak ([\d.]+) kW 80% band", text)[1]) == pytest.approx(forecast.max(), rel=0.15)
    assert f"its typical error was {KW.text(summary.test['evoload']['rmse'])}" in text
    assert "to 2 May 2023, which no choice was based on" in text
    assert summary.data_hash in text and summary.git_commit in text and "population: 3" in text
    assert {trace["name"] for trace in charts["Error against the work spent"]} == {"GA", "Optuna"}
    local = backtest["timestamp"].dt.tz_convert("Europe/London")
    by_hour = ((backtest["actual"] - backtest["forecast"]) ** 2).groupby(local.dt.hour).mean() ** 0.5
    assert charts["Error by hour"][0]["y"] == pytest.approx(by_hour.tolist(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "minutes", "horizon"), [(1500, 60, "24h"), (30, 1, "2d")], ids=["long", "fine"])
def test_a_pages_charts_are_thinned_however_long_or_fine_the_readings(days, minutes, horizon):
    meter = office(days, timedelta(minutes=minutes))
    html = report_of(replace(meter, known_ahead=pd.DataFrame({"temperature": meter.load / 3})), horizon=horizon)
    traces = [trace for chart in charts_of(html).values() for trace in chart]
    assert max(len(trace["x"]) for trace in traces) <= 3000 and len(html.encode()) < 6_500_000


def test_live_readings_stand_beside_the_forecast_that_was_issued_furthest_ahead():
    meter = made_meter([1, 2, 3, 4])
    at = meter.grid(1)
    rows = [(0, 1, "reconstructed", 10), (0, 2, "reconstructed", 11), (2, 2, "issued", 12), (1, 2, "issued", 13)]
    past = pd.DataFrame(
        [(at[origin], at[target], *rest) for origin, target, *rest in [*rows, (4, 4, "issued", 14)]],
        columns=["origin", "timestamp", "source", "forecast"],
    )
    table = beside_readings(past, meter)
    np.testing.assert_array_equal(table[["actual", "forecast"]], [[2, 10], [3, 13], [4, np.nan]])
    assert beside_readings(past.tail(1), meter) is None


def test_the_drift_chart_has_the_threshold_in_the_pages_unit():
    days = [{"end": f"2023-01-0{day}T00:00:00Z", "rmse": 1000.0 * day} for day in range(1, 9)]
    figure = drift_chart({"days": days, "threshold_rmse": 9000, "expected_rmse": 4000}, "UTC", Unit("MW", 1e3))
    assert figure["data"][0]["y"] == list(range(1, 9)) and figure["data"][0]["x"][1] == "2023-01-01 12:00"
    assert {line["name"]: line["y0"] for line in figure["layout"]["shapes"]} == {"threshold": 9, "expected": 4}
    assert figure["layout"]["yaxis"]["range"][1] > 9


def test_a_false_reading_is_marked_at_the_charts_edge_with_the_command_that_voids_it():
    html = report_of(with_load(METER, np.where(np.arange(len(METER)) == len(METER) - 3, 1e6, METER.load)))
    traces = {each["name"]: each for each in charts_of(html)["The forecast with its bands, after the latest readings"]}
    assert traces["set aside"]["text"] == ["1,000,000 kW"] and traces["set aside"]["y"][0] < 100
    assert max(filter(None, traces["readings"]["y"])) < 100
    text = text_of(html)
    assert "Use this forecast with care" in text and "from 5 February 2023 at 21:00, such as" in text
    assert "evoload void 2023-02-05T21:00+00:00..2023-02-05T22:00+00:00" in text


def test_a_forecast_far_above_all_readings_is_not_to_be_relied_on():
    model = fit_model(METER, Settings.parse({"forecast": {"country": "none"}}), start_from=Baseline("of a test"))
    report, huge = Report(METER, model), model.predict(with_load(METER, 1000 * METER.load))
    assert report.verdict(model.predict(METER)).level == "ok"
    verdict = report.verdict(huge, stale="They are stale.")
    assert verdict.level == "unreliable" and "never drawn" in verdict.reasons[0] and "stale" in verdict.reasons[1]
