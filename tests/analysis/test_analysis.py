"""Selection and analysis, on made meters whose answers are known."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import history_of, invoke, made_meter, office, with_load, write_meter

from evoload.analysis.ablation import group_by_name, sensor_ablation
from evoload.analysis.curves import learning_curve
from evoload.analysis.page import csv_files, render_analysis
from evoload.analysis.selection import eliminate_features, tree_importances
from evoload.analysis.stationarity import adf
from evoload.analysis.survey import TABLES, survey_meter
from evoload.analysis.windows import window_sweep
from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.workers import Failure

RIDGE = ModelSpec(name="ridge", window=8, inputs=())


def here(jobs):
    return [job.run() for job in jobs]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def echo():
    """Load that follows only its value five hours earlier."""
    return history_of(made_meter(50 + signal.lfilter([1], [1, 0, 0, 0, 0, -0.9], noise(1500))), horizon="1h")


def driven(driver="flow 1"):
    """Load that follows one of three sensors, an hour later."""
    columns = {driver: noise(1200, 1), "rv1": noise(1200, 2), "rv2": noise(1200, 3)}
    meter = made_meter(50 + 5 * np.roll(columns[driver], 1) + noise(1200))
    return replace(meter, sensors=pd.DataFrame(columns, meter.load.index))


def test_adf_tells_a_random_walk_from_a_level():
    assert adf(50 + noise(500))["stationary"].item()
    assert not adf(np.cumsum(noise(500)))["stationary"].item()
    assert adf(np.zeros(500))["stationary"].item() is None
    gappy = np.where(np.arange(1000) % 10, noise(1000), np.nan)
    assert adf(gappy, most=300)["note"].item() == "Tested on the last 300 of 900 readings."


def test_the_analyses_that_fit_nothing_show_progress_too():
    labels, only = [], ("stationarity", "lags")
    survey_meter(office(30), Settings(), ModelSpec(name="ridge"), only, progress=lambda label, *_: labels.append(label))
    assert tuple(dict.fromkeys(labels)) == only


def test_columns_are_grouped_by_what_their_names_say():
    names = [
        "T1",
        "RoomTemp (C)",
        "RH_1",
        "RH_2",
        "T_out",
        "Windspeed",
        "Sub_metering_1",
        "Sub_metering_2",
        "7",
        "Volt",
    ]
    assert group_by_name(names) == {
        "temperature": ("T1", "RoomTemp (C)"),
        "humidity": ("RH_1", "RH_2"),
        "outdoors": ("T_out", "Windspeed"),
        "sub metering": ("Sub_metering_1", "Sub_metering_2"),
        "7": ("7",),
        "Volt": ("Volt",),
    }


@pytest.mark.slow
def test_the_sweep_finds_the_first_window_that_reaches_the_echo():
    table = window_sweep(echo(), RIDGE, 1400, [4, 1, 5], here).set_index("window")
    assert table["best"].to_dict() == {1: False, 4: False, 5: True}
    assert table["validation_rmse"][5] == pytest.approx(1, abs=0.12)
    assert table["validation_rmse"][4] > 1.6


@pytest.mark.slow
def test_elimination_ends_with_the_one_column_that_matters():
    ranked = tree_importances(echo(), RIDGE, 1400, here)
    table = eliminate_features(echo(), RIDGE, 1400, here, share=0.5)
    assert table["columns"].tolist() == [1, 2, 4, 8]
    assert table["kept"][0] == (ranked["column"][0],)
    assert "5" in ranked["column"][0]
    assert ranked["importance"].sum() == pytest.approx(1)
    assert table["validation_rmse"][0] == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_ablation_tells_the_driver_from_the_decoys():
    history = history_of(driven(), horizon="1h")
    table = sensor_ablation(history, RIDGE, 1100, fit_all=here).set_index("left_out")
    assert list(table.index) == ["(nothing)", "flow 1", "rv", "(all groups)"]
    assert table["change_pct"]["flow 1"] > 300
    assert table["p_value"]["flow 1"] < 0.01
    assert abs(table["change_pct"]["rv"]) < 3
    with pytest.raises(EvoloadError, match="'rv3', which is no input"):
        sensor_ablation(history, RIDGE, 1100, {"decoys": ["rv1", "rv3"]}, here)


@pytest.mark.slow
def test_a_wide_model_gains_from_more_history():
    table = learning_curve(echo(), ModelSpec(name="linear", window=60, inputs=()), 1500, (0.1, 1), here)
    assert table["readings"].tolist() == [120, 1200]
    assert table["fit_rmse"][0] < table["fit_rmse"][1] < 1.1
    assert table["validation_rmse"][0] > 1.15 * table["validation_rmse"][1]


@pytest.mark.slow
def test_a_failed_fit_fails_alone():
    table = window_sweep(echo(), RIDGE, 1400, [1, 5], lambda jobs: [jobs[0].run(), Failure("out of memory")])
    assert table[["failure", "best"]].to_numpy().tolist() == [["", True], ["out of memory", False]]
    with pytest.raises(TrainingError, match="out of memory"):
        window_sweep(echo(), RIDGE, 1400, [1], lambda jobs: [Failure("out of memory")])


@pytest.mark.slow
def test_the_test_period_changes_only_the_scores_and_names_stay_text():
    name = '=1+1<a href="x">y</a></script>'
    meter, settings = driven(name), Settings.parse({"forecast": {"horizon": "2h"}, "workers": 1})
    spec = ModelSpec(name="decision_tree", window=2, inputs=("sensors",))
    plain = survey_meter(meter, settings, spec)
    other = survey_meter(with_load(meter, meter.load * np.where(np.arange(1200) >= 960, 3, 1)), settings, spec)
    files, others = csv_files(plain), csv_files(other)
    assert list(files) == [f"{table}.csv" for table in TABLES]
    assert [file for file in files if files[file] != others[file]] == [file for file in files if "scores" in file]
    assert not re.search(r'(^|,)"?=', "".join(files.values()), re.MULTILINE)
    assert "'=1+1" in files["ablation.csv"]
    body = render_analysis(meter, plain).split("</head>")[-1]
    assert set(re.findall(r'<a href=\\?"(.)', body)) == {"#"}
    charts = [json.loads(text) for text in re.findall(r'application/json">(.*?)</script>', body)]
    labels = [label for chart in charts for label in chart["layout"]["yaxis"].get("ticktext", [])]
    assert any(label.startswith("=1+1&lt;a") for label in labels)
    assert not any("<" in label for label in labels)


@pytest.mark.slow
def test_the_command_writes_what_was_asked_for(tmp_path):
    file, out = write_meter(office(42), tmp_path / "office.csv"), tmp_path / "out"
    done = invoke("analyse", file, "--out", out, "--model", "ridge", "--only", "lags,scores")
    assert {path.stem for path in out.iterdir()} == {"analysis", "lags", *(t for t in TABLES if "scores" in t)}
    scores = pd.read_csv(out / "scores.csv", index_col="model")
    assert scores["rmse"]["ridge"] < scores["rmse"]["persistence"] / 2
    assert "ridge on the test period" in done.stdout
    for flags, message in ((["--only", "lag"], "no analysis called 'lag'"), (["--group", "a"], "rooms=T1,T2")):
        assert message in invoke("analyse", file, "--out", out, *flags, status=2).stderr
