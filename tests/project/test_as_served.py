"""The pipeline and the commands on a file score what they serve, and obey or refuse each option."""

import json
import re
import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import yaml
from stages import metrics, run_stages_here
from support import METER, call, edit_params, late_office, office, retrain_here, with_load, write_meter

import evoload
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor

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


def test_a_run_scores_at_the_gap_and_with_the_weather_of_serving_and_repeats_after_an_upgrade(project):
    shutil.rmtree(project / ".evoload")
    write_heated_office(late_office(120, timedelta(days=2)), project / RAW)
    edit_params(project, model={"name": "ridge"}, live={"day": "tomorrow"}, forecast={"gap": "auto"})
    headline = call("evoload", "run", cwd=project).stdout
    found = metrics(project)
    assert (
        found["test"]["evoload"]["rmse"] > 0.8 * UNFORESEEN_KW
        and found["promotion"]["ridge"]["rmse"] > 0.6 * UNFORESEEN_KW
    )
    assert found["test"]["evoload_observed_weather"]["rmse"] < UNFORESEEN_KW / 2
    assert "at a gap of 72h, with no weather forecast" in headline
    assert Project(project).settings.forecast.gap == "auto 72h"
    assert "Running stage" not in call("evoload", "run", cwd=project).stdout

    summary = project / "models/summary.json"
    summary.write_text(summary.read_text().replace(evoload.__version__, "0.3.0"))
    call("dvc", "commit", "--force", cwd=project)
    assert call("evoload", "run", cwd=project).stdout.count("Running stage") == 5


def test_readings_that_are_rolled_back_do_not_win(project):
    write_meter(METER.head(len(METER) - 1), project / RAW)
    assert run_stages_here(project).champion() == 1


def test_a_retrain_follows_the_gap_that_is_served_without_new_readings(project):
    edit_params(project, live={"start": (METER.end + timedelta(days=2)).isoformat()})
    assert monitor(Project(project)).retrain and retrain_here(project)["promoted"]
    site = LiveSite(Project(project))
    assert site.champion().model.manifest.task.gap == timedelta(days=2) and not site.edits()


def test_a_key_that_the_model_ignores_stops_a_run_and_no_forecast(project):
    edit_params(project, model={"window": 48})
    assert "model.window: evoload has no such setting" in call("evoload", "run", cwd=project, status=2).stderr
    served = LiveSite(Project(project)).forecast()
    assert len(served.table) == 24 and any("model.window" in note for note in served.notes)


def test_the_headline_of_a_file_is_of_the_forecast_without_weather(tmp_path):
    file = write_heated_office(office(70), tmp_path / "meter.csv")
    done = call("evoload", "forecast", file, "--timezone", ZONE, "--model", "ridge", "--report", tmp_path / "r.html")
    assert float(re.search(r"On validation: RMSE ([\d.]+)", done.stderr)[1]) > 0.8 * UNFORESEEN_KW
    assert "past values alone" in done.stderr and "past values alone" in (tmp_path / "r.html").read_text()


def test_a_replay_reads_its_file_as_the_params_say(tmp_path):
    (1000 * office(45).load).rename("value").rename_axis("timestamp").to_csv(file := tmp_path / "meter.csv")
    settings = {"data": {"unit": "W", "timezone": ZONE}, "model": {"name": "ridge", "rows": 5000}, "workers": 1}
    (params := tmp_path / "params.yaml").write_text(yaml.safe_dump(settings))
    done = call("evoload", "replay", file, "--from", "2023-02-13", "--params", params, "--json")
    assert json.loads(done.stdout)["never"]["rmse"] < 5  # the noise is 2 kW
