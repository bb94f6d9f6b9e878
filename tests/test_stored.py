"""A model saved in each released format must open, and give the forecast that it gave when it was saved."""

import pandas as pd
import pytest
from support import STORED

import evoload
from evoload.forecasting.manifest import FORMAT_VERSION
from evoload.studies.catalogue import load_study


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_model_gives_its_forecast(version):
    folder = STORED / f"model_v{version}"
    model = evoload.load(folder / "model")
    meter = evoload.read_meter(folder / "meter.csv.gz", timezone="Europe/London", sensors=model.manifest.frame.sensors)
    table = model.forecast(meter).drop(columns="timestamp")
    pd.testing.assert_frame_equal(table, pd.read_csv(folder / "forecast.csv"), rtol=1e-4, check_dtype=False)


@pytest.mark.parametrize("name", ["arima", "rbf", "cnn_gru"])
def test_a_stored_named_model_gives_its_forecast(name):
    meter = evoload.read_meter(STORED / "model_v1/meter.csv.gz", timezone="Europe/London")
    table = evoload.load(STORED / "named_v2" / name).forecast(meter).drop(columns="timestamp")
    expected = pd.read_csv(STORED / "named_v2" / f"{name}.csv")
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4, check_dtype=False)


def test_a_stored_study_means_what_it_meant():
    study = load_study(str(STORED / "study_v1.yaml"))
    (task,) = study.tasks
    ridge, trees = task.models.values()
    chosen = ridge.search.applied(ridge.spec({}), {"window": ridge.search.genes["window"][-1]})
    spec = trees.spec({"ridge": chosen})
    assert (task.title, task.test, study.budget("quick").units) == ("hourly", 0.25, 8)
    assert (spec.name, spec.window, spec.inputs) == ("extra_trees", 3, ("calendar",))
