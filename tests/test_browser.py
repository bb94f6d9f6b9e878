"""Every page in a real browser, at a phone's width, made from data whose names are markup and formulas."""

import csv
import json
from dataclasses import replace
from html import escape

import httpx
import numpy as np
import pandas as pd
import pytest
from browser import DESK, PHONE, chromium, visit
from fastapi.testclient import TestClient
from fleets import run_fleet_here
from plotly.offline import get_plotlyjs
from servers import free_ports, running
from support import edit_params, later_readings, office

from evoload.analysis.page import csv_files, render_analysis
from evoload.analysis.studies.figures import DATA_FIGURES, TASK_FIGURES
from evoload.analysis.studies.runner import Run
from evoload.analysis.studies.schema import Study
from evoload.analysis.studies.sources import StudySource
from evoload.analysis.survey import survey_meter
from evoload.app.server.app import create_app
from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import Settings
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor
from evoload.report.page import Report
from evoload.training.fitting import Baseline, fit_model

pytestmark = pytest.mark.slow

SCRIPT, IMAGE, LINK = "</script><script>alert(1)</script>", "<img src=x onerror=alert(2)>", '<a href="x">y</a>'
NAME = f"=1+1{SCRIPT}{IMAGE}{LINK}"
COLUMN = f"=1+1 temp {LINK}"
"""Short enough to be shown whole in a chart, where Plotly would make a link of it."""
FILE = f"=1+1{IMAGE}<script>alert(3)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def saved(html, folder):
    (folder / "page.html").write_text(html, encoding="utf-8")
    return (folder / "page.html").as_uri()


def cells(folder):
    """Of all the CSV files in a folder. None of them is a formula."""
    found = set()
    for file in folder.rglob("*.csv"):
        with file.open(newline="", encoding="utf-8") as lines:
            found.update(cell for row in csv.reader(lines) for cell in row)
    assert not [cell for cell in found if cell.lstrip().startswith(("=", "@"))]
    return found


def with_weather(meter):
    warmth = 12 + 8 * np.sin(np.arange(len(meter) + 24) / 50)
    return replace(meter, name=NAME, known_ahead=pd.DataFrame({COLUMN: warmth}, meter.grid(24)))


def test_each_check_fails_on_a_page_that_deserves_it(browser, tmp_path):
    line = {"x": [1, 2], "y": [1, 2], "name": LINK, "showlegend": True}
    figures = {"sound": [line], "empty": [line | {"name": "a"}, {"x": [1, 2], "y": [None, None]}]}
    html = f"""<!doctype html><script>{get_plotlyjs()}</script><p style="width: 500px">{escape(SCRIPT)}{IMAGE}</p>
        {"".join(f'<div class="chart" id="{name}" aria-label="{name}"></div>' for name in (*figures, "forgotten"))}
        <div class="scroll" style="width: 9px">table</div>
        <script>alert(4)</script><script>console.error("a complaint"); missing()</script>
        <script>for (const [id, data] of Object.entries({json.dumps(figures)})) Plotly.newPlot(id, data)</script>"""
    with visit(browser, saved(html, tmp_path)) as seen:
        assert set(seen.faults) >= {
            *("console: a complaint", "script: missing is not defined", f"request: {(tmp_path / 'x').as_uri()}"),
            *("markup from a name: img", "markup from a name: script", "markup from a name: a"),
            *("not drawn: empty", "not drawn: forgotten", "too wide: by 148 px"),
            "too wide for paper: 1 of the tables",
        }
        assert "not drawn: sound" not in seen.faults
        assert SCRIPT in seen.text and IMAGE not in seen.text and LINK not in seen.charts["sound"]


def test_the_report_of_a_baseline(browser, tmp_path):
    meter = with_weather(office(21))
    model = fit_model(meter, Settings.parse({"forecast": {"country": "none"}}), start_from=Baseline(NAME))
    with visit(browser, saved(Report(meter, model).render(model.predict(meter)), tmp_path)) as seen:
        assert seen.faults == []
        assert NAME in seen.text and NAME in seen.page.title() and "Europe/London" in seen.text


def test_the_dashboard_behind_a_password(browser, project):
    """It holds a project's whole report. The same guard stands before MLflow's pages."""
    (file,) = Project(project).raw.glob("*.csv")
    file.rename(file.with_stem(FILE))
    site = LiveSite(Project(project.rename(project.with_name(FILE))))
    site.add_readings(later_readings(9))
    monitor(site.project)
    site.ledger.add_event("kept", NAME, {})
    token = "a-token-for-the-tests"
    with running(site.project.root, "serve", "--port", *free_ports(1), env={"EVOLOAD_TOKEN": token}) as server:
        (address,) = server.addresses.values()
        with visit(
            browser,
            f"{address}/",
            allowed=f"{address}/forecast",
            http_credentials={"username": "evoload", "password": token},
        ) as seen:
            assert seen.faults == []
            assert NAME in seen.text and "Europe/London" in seen.text
            assert "Version 1 is the champion: its RMSE is" in seen.text
            assert len(seen.charts) >= 17
            assert "readings" in seen.charts["Forecast against actual"]
            assert "threshold" in seen.charts["Live error against the drift threshold"]
            health = httpx.get(f"{address}/health", auth=("", token)).json()["verdict"]
            box = seen.page.locator(".verdict")
            assert health["level"] == "care" and box.inner_text().startswith(health["heading"])
            assert box.bounding_box()["y"] < PHONE["height"] / 1.5 and seen.folded_height < 2 * PHONE["height"]
            with seen.page.expect_download() as download:
                seen.page.get_by_text("Download this forecast").click()
            assert download.value.suggested_filename.endswith("-forecast-2023-05-11.csv")

        with browser.new_context(viewport=DESK, http_credentials={"username": "", "password": token}) as context:
            page, asked = context.new_page(), []
            page.on("request", lambda request: asked.append(request.url))
            page.goto(f"{address}/docs")
            page.locator("[data-path='/health']").click()
            page.get_by_role("button", name="Execute").click()
            assert '"verdict"' in page.locator(".live-responses-table").inner_text()
            assert [url for url in asked if not url.startswith((address, "data:"))] == []


def test_a_browser_gets_a_page_that_names_a_wrong_setting_and_reloads(project):
    edit_params(project, live={"day": "2030-01-01"})
    with TestClient(create_app(Project(project)), base_url="http://localhost") as http:
        page = http.get("/", headers={"accept": "text/html"})
        assert (page.status_code, page.headers["refresh"]) == (503, "30") and "<code>live.day</code>" in page.text
        assert "live.day" in http.get("/").json()["detail"]
        assert http.get("/health").json()["verdict"]["level"] == "unreliable"
        assert "<html" in http.get("/nowhere", headers={"accept": "text/html"}).text
        described = http.get("/openapi.json").json()
    operations = [each for path in described["paths"].values() for each in path.values()]
    assert all(
        each["security"] and all(one["description"] for one in each.get("parameters", ())) for each in operations
    )


def test_the_data_docs(browser, finished):
    pages = list((finished[0] / "reports" / "data_docs").rglob("*.html"))
    assert len(pages) >= 3
    for page in pages:
        with visit(browser, page.as_uri()) as seen:
            assert seen.faults == []


def test_a_studys_page_and_results(browser, tmp_path):
    meter = with_weather(office(35))
    meter.load.to_frame().join(meter.known_ahead).rename_axis("timestamp").to_csv(file := tmp_path / f"{FILE}.csv")
    models = {"ridge": {"model": {"name": "ridge"}, "search": {"genes": {"window": [1, 6]}}}}
    task = {"step": "1h", "figures": [*DATA_FIGURES, *TASK_FIGURES], "models": models}
    study = Study.parse({"version": 1, "title": NAME, "paper": NAME, "tasks": [task]})
    source = StudySource(file, {"timezone": "Europe/London", "known_ahead": [COLUMN]}, "none")
    Run(study, source, tmp_path / "out", models=["ridge"], workers=1).run()
    assert f"'{FILE}" in cells(tmp_path / "out")
    with visit(browser, (tmp_path / "out" / "report.html").as_uri()) as seen:
        assert seen.faults == []
        assert [text for text in (NAME, FILE, "Europe/London") if text not in seen.text] == []
        assert COLUMN in seen.charts[f"The load against {COLUMN}"]
        assert len(seen.charts) == 14


def test_the_analysis_page_and_tables(browser, tmp_path):
    meter, settings = with_weather(office(35)), Settings.parse({"forecast": {"country": "none"}, "workers": 1})
    survey = survey_meter(meter, settings, ModelSpec(name="ridge", window=2, inputs=("weather",)))
    for name, text in csv_files(survey).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert f"'{COLUMN}" in cells(tmp_path)
    with visit(browser, saved(render_analysis(meter, survey), tmp_path)) as seen:
        assert seen.faults == []
        assert NAME in seen.text and COLUMN in seen.charts["Importances"]
        assert len(seen.charts) >= 9


def test_a_fleets_page_and_tables(browser, tmp_path):
    hostile = NAME.replace("=", "@", 1)  # the reader takes a cell's leading `=` for a spreadsheet's quoting
    noises = {hostile: 5, "north": 2, "south": 8}
    loads = {
        name: office(42).load + np.random.default_rng(0).normal(0, size, 42 * 24) + 30 for name, size in noises.items()
    }
    (tmp_path / "meters").mkdir()
    pd.concat(loads, names=["meter"]).rename("load_kw").to_csv(tmp_path / "meters/all.csv")
    (tmp_path / f"meters/{FILE}.csv").write_text(NAME)
    run_fleet_here(tmp_path, live={"peak_limit": 260})
    assert {f"'{hostile}", f"'{FILE}"} <= cells(tmp_path / "out")
    with visit(browser, (tmp_path / "out/fleet.html").as_uri(), allowed=(tmp_path / "out/pages").as_uri()) as seen:
        page = seen.page

        def ranking():
            return page.eval_on_selector_all(
                "#ranking td:first-child", "all => all.map(td => td.firstChild.textContent)"
            )

        assert ranking() == ["south", hostile, "north", FILE]
        page.get_by_role("button", name="Error").click()
        assert ranking() == ["north", hostile, "south", FILE]
        page.get_by_role("searchbox").fill("<A HREF")
        assert ranking() == [hostile]
        assert seen.faults == []
        assert FILE in seen.text and "the chance of passing 260 kW" in seen.text and len(seen.charts) == 1
        page.locator("#ranking a").click()
        page.wait_for_selector(".chart[data-drawn=yes]")
        assert hostile in page.inner_text("h1") and page.locator(".chart svg").count()
