"""The pipeline and the commands on a file score what they serve, and obey or refuse each option."""

import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from stages import metrics, retrain_here, run_stages_here, use_model
from support import METER, edit_params, invoke, late_office, office, with_load

from evoload.app.cli.pipeline import describe_run
from evoload.project.gap import record_gap
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor
from evoload.report.summary import conditions_text

pytestmark = pytest.mark.slow
RAW = "data/raw/000001_meter.csv"
ZONE = "Europe/London"


def write_heated_office(meter, path):
    """The load follows a temperature that no earlier day foretells, and the file has no forecast of it."""
    degrees = np.repeat(np.random.default_rng(1).uniform(0, 25, len(meter) // 24 + 1), 24)[: len(meter)]
    load = with_load(meter, meter.load + 3 * degrees).load
    pd.DataFrame({"load_kw": load, "temperature (C)": degrees}).rename_axis("timestamp").to_csv(path)
    return path


UNFORESEEN_KW = 3 * 25 / 12**0.5
"""The deviation of that load around anything that can be known without the day's temperature."""


def test_a_run_scores_at_the_gap_and_with_the_weather_of_serving(project, capsys):
    write_heated_office(late_office(120, timedelta(days=2)), project / RAW)
    use_model(project, live={"day": "tomorrow"}, forecast={"gap": "auto"})
    assert "auto 72h" in record_gap(Project(project))
    run_stages_here(project)
    found = metrics(project)
    assert found["test"]["evoload"]["rmse"] > 0.8 * UNFORESEEN_KW
    assert found["promotion"]["ridge"]["rmse"] > 0.6 * UNFORESEEN_KW
    assert found["test"]["evoload_observed_weather"]["rmse"] < UNFORESEEN_KW / 2
    assert conditions_text(found["gap"], found["weather"]) == ", at a gap of 72h, with no weather forecast"
    describe_run(Project(project))
    assert re.search(r"Weather: .* the RMSE is \d.*\n.*`evoload add --weather FILE`", capsys.readouterr().out)
    assert record_gap(Project(project)) is None  # so the next run has no stage to repeat


def test_a_retrain_follows_the_gap_that_is_served_without_new_readings(project):
    use_model(project, live={"start": (METER.end + timedelta(days=2)).isoformat()})
    assert monitor(Project(project)).retrain and retrain_here(project)["promoted"]
    site = LiveSite(Project(project))
    assert site.champion().model.manifest.task.gap == timedelta(days=2) and not site.edits()


def test_a_key_that_the_model_ignores_stops_a_run_and_no_forecast(project):
    edit_params(project, model={"window": 48})
    assert "model.window: evoload has no such setting" in invoke("run", cwd=project, status=2).stderr
    served = LiveSite(Project(project)).forecast()
    assert len(served.forecast.table()) == 24 and any("model.window" in note for note in served.forecast.notes)


def test_the_headline_of_a_file_is_of_the_forecast_without_weather(tmp_path):
    file = write_heated_office(office(70), tmp_path / "meter.csv")
    done = invoke("forecast", file, "--timezone", ZONE, "--model", "ridge", "--report", tmp_path / "r.html")
    assert float(re.search(r"On validation: RMSE ([\d.]+)", done.stderr)[1]) > 0.8 * UNFORESEEN_KW
    assert "past values alone" in done.stderr and "past values alone" in (tmp_path / "r.html").read_text()
