"""The models that are chosen by name: their inputs, their stored forms, and what may reach them."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import call, history_of, invoke, made_meter, office, with_load, write_meter

import evoload
from evoload.core.config.model_defaults import DEFAULTS
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError
from evoload.evaluation.backtest import beside_baselines, daily_windows
from evoload.features.windows import whole_horizon
from evoload.models.named.arima import fit_arima, predict_arima
from evoload.models.named.autoencoder import gradients, pretrain
from evoload.models.named.classical import fit_estimator, to_regressor
from evoload.models.named.job import NamedLearner
from evoload.models.named.network import Network
from evoload.models.named.regressors import Regressor, sigmoid
from evoload.models.named.table import table_for
from evoload.models.onnx_export import layers_to_onnx

slow = pytest.mark.slow
NAMES = list(DEFAULTS)[1:]
METER, END = office(56), 42 * 24
OPTIONS = {
    "ga_ann": {"population": 2, "generations": 1},
    "grbf": {"centres": [10, 20]},
    **{name: {"n_estimators": 10} for name in ("random_forest", "extra_trees", "gradient_boosting")},
}


def tiny(name, **values):
    """A small model, with those of the settings that it has."""
    wanted = {"max_steps": 20, "rows": 600, "options": OPTIONS.get(name)} | values
    return ModelSpec.parse({"name": name} | {key: value for key, value in wanted.items() if key in DEFAULTS[name]})


def with_inputs(meter):
    """Weather that the load follows, and a sensor."""
    grid = meter.grid(24)
    weather = pd.DataFrame({"temperature": np.random.default_rng(1).normal(10, 5, len(grid))}, grid)
    meter = with_load(meter, meter.load + weather["temperature"].iloc[: len(meter)])
    return replace(meter, known_ahead=weather, sensors=pd.DataFrame({"room": meter.load / 3 + 5}))


@slow
@pytest.mark.parametrize("name", NAMES)
def test_every_model_is_fitted_backtested_saved_and_loaded(here, name, tmp_path):
    meter = with_inputs(with_load(METER, METER.load * 1e6))
    model = evoload.fit(meter.head(END), "6h", country="none", model=tiny(name, window=5), workers=1)
    table = model.backtest(meter, meter.load.index[END])
    assert set(table["model"]) == {name} and name in model.manifest.describe()
    assert (table["q05"] <= table["forecast"]).all() and (table["forecast"] <= table["q95"]).all()
    assert np.sqrt(np.mean((table["forecast"] - table["actual"]) ** 2)) < 2 * meter.load.std()
    model.save(tmp_path / "model")
    assert {path.suffix for path in (tmp_path / "model").iterdir()} <= {".json", ".onnx", ".npz"}
    loaded = evoload.load(tmp_path / "model")
    assert loaded.manifest.forecaster == model.manifest.forecaster
    assert loaded.backtest(meter, meter.load.index[END]).equals(table)
    cut = replace(meter.head(END + 48), known_ahead=meter.known_ahead)
    np.testing.assert_allclose(loaded.forecast(cut)["forecast"], table["forecast"][48:54], rtol=1e-5)


@slow
@pytest.mark.parametrize("name", ["arima", "ridge", "svr", "extra_trees", "extreme_sae", "mlp"])
def test_nothing_after_the_end_reaches_a_fit(name):
    meter = with_inputs(METER)
    factor = np.where(np.arange(len(meter)) < END, 1, -100)
    other = replace(with_load(meter, meter.load * factor), sensors=meter.sensors.mul(factor, axis=0))
    one, two = (NamedLearner(history_of(each), tiny(name), end=END, refit=True).run() for each in (meter, other))
    assert (one.validation_rmse, one.record) == (two.validation_rmse, two.record)
    windows = whole_horizon(history_of(meter), np.array([END]))
    changed = replace(windows, history=history_of(other))
    assert np.array_equal(one.forecaster.predict(windows), pickle.loads(pickle.dumps(two)).forecaster.predict(changed))


def test_one_step_sees_the_lag_window_alone_and_scales_it_on_fit_rows():
    history = history_of(with_inputs(made_meter(np.arange(1000.0))), horizon="1h")
    fit = NamedLearner(history, ModelSpec(name="linear", window=3)).run()
    table = fit.forecaster.table
    assert fit.columns == ("lag_3", "lag_2", "lag_1")
    rows = table.build(whole_horizon(history, np.array([900])))
    np.testing.assert_allclose(table.to_kw(rows)[0], history.actual[897:900], rtol=1e-6)
    assert table.to_kw(np.ones(1))[0] == pytest.approx(history.actual[:800].max())


def test_inputs_are_chosen_and_dropped_by_name():
    history = history_of(with_inputs(METER), horizon="1h")
    spec = tiny("extra_trees", window=2, inputs=["sensors", "temperature", "weekday"], without=["room:lag_2"])
    fit = NamedLearner(history, spec).run()
    assert fit.columns == ("lag_2", "lag_1", "room:lag_1", "weekday", "temperature")
    assert fit.importances["temperature"] > fit.importances["lag_2"] / 10 and "random 600 of" in fit.notes[0]


@slow
@pytest.mark.parametrize("name", ["ridge", "random_forest", "arima"])
def test_a_day_ahead_beats_the_baselines(name):
    history = history_of(METER)
    windows, scored = daily_windows(history, END, len(METER))
    forecaster = NamedLearner(history, tiny(name, rows=5000), end=END).run().forecaster
    test = beside_baselines(windows, scored, {name: forecaster.predict(windows)})
    assert test.rmse(name) < test.rmse(test.best_baseline)


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in ("linear", "ridge", "decision_tree", "svr", "knn")]
    + [(name, {"n_estimators": 10}) for name in ("random_forest", "gradient_boosting", "extra_trees")]
    + [("knn", {"n_neighbors": 30, "weights": "distance"})],
)
def test_a_stored_estimator_equals_scikit_learn(name, options):
    random = np.random.default_rng(0)
    rows = random.random((1500, 4), np.float32)
    if name != "knn":  # neighbouring float32 values, so that a threshold between them cannot be rounded either way
        rows[:, 0] = 1 + random.integers(8, size=len(rows)) * np.finfo(np.float32).eps
    target = np.unique(rows[:, 0], return_inverse=True)[1] % 2 + np.sin(5.0 * rows[:, 1].astype(float))
    estimator = fit_estimator(ModelSpec(name=name, options=options).with_defaults(1), rows[:600], target[:600], 0)
    found = to_regressor(estimator, rows[:600], target[:600]).predict(rows[600:])
    np.testing.assert_allclose(found, estimator.predict(rows[600:].astype(float)), atol=1e-5)


@slow
@pytest.mark.parametrize("order", [(2, 1, 2), (1, 0, 1), (0, 2, 1), (3, 0, 0), (0, 1, 0)])
def test_arima_equals_statsmodels_at_every_origin(order):
    history = history_of(METER.head(600), horizon="6h")
    spec = ModelSpec(name="arima", options={"order": order, "weekly": False}).with_defaults(6)
    regressor, _, result = fit_arima(spec, history, np.ones(400, bool))
    size, origins = history.actual[:400].std(), np.arange(5, 600)
    found = predict_arima(regressor, whole_horizon(history, origins)) / size
    np.testing.assert_allclose(found[:, 0], result.apply(history.actual / size).fittedvalues[5:], atol=1e-4)
    for origin in (7, 60, 599):
        np.testing.assert_allclose(
            found[origin - 5], result.apply(history.actual[:origin] / size).forecast(6), atol=1e-4
        )


@slow
@pytest.mark.parametrize(
    ("layers", "optimizer"),
    [
        (["conv 5 3", "pool 3", "dropout 0.1", "dense 6 tanh"], "adamax"),
        (["conv 4 2", "pool 2", "lstm 6", "dropout 0.1", "gru 5"], "adam"),
        (["dense 8 sigmoid"], "sgd"),
        (["lstm 8 relu 0.1"], "adam"),
        (["dense 16"], "adagrad"),
    ],
)
def test_a_network_learns_and_its_graph_equals_tensorflow(layers, optimizer):
    from evoload.models.tf.stack_trainer import StackTrainer

    values = {"name": "cnn", "layers": layers, "optimizer": optimizer, "learning_rate": 0.03, "without": ["lag_2"]}
    spec = ModelSpec.parse(values).with_defaults(24)
    network = Network.of(spec, table_for(spec, history_of(with_inputs(METER)).task, tuple(range(1, 8))))
    rows = np.random.default_rng(0).normal(size=(600, network.columns)).astype(np.float32)
    fit = rows, rows[:, network.layout[-1, 0]] + rows[:, -1]
    trainer = StackTrainer(network, spec, fit, seed=0)
    trainer.advance(400)
    assert trainer.rmse(fit) < 0.5 * fit[1].std()
    found = Regressor("graph", graph=layers_to_onnx(network, trainer.weights())).predict(rows)
    np.testing.assert_allclose(found, trainer.predict_rows(rows), atol=1e-4)


def test_an_autoencoder_follows_its_loss_and_becomes_sparse():
    random = np.random.default_rng(0)
    inputs, weights = random.normal(size=(200, 3)), [random.normal(size=shape) for shape in ((3, 5), 5, (5, 3), 3)]

    def loss(kernel, bias, back, back_bias):
        codes = sigmoid(inputs @ kernel + bias)
        active = codes.mean(axis=0)
        divergence = 0.1 * np.log(0.1 / active) + 0.9 * np.log(0.9 / (1 - active))
        return np.sum((codes @ back + back_bias - inputs) ** 2) / 400 + 2 * divergence.sum()

    for at, gradient in enumerate(gradients(weights, inputs, 0.1, 2)):
        nudge = 1e-7 * random.normal(size=gradient.shape)
        moved = [each + nudge if n == at else each for n, each in enumerate(weights)]
        assert loss(*moved) - loss(*weights) == pytest.approx(np.sum(gradient * nudge), rel=1e-3)
    spec = ModelSpec(name="extreme_sae", max_steps=600, options={"sparsity": 0.1, "penalty": 1}).with_defaults(1)
    kernel, bias, back, back_bias = pretrain(inputs, 20, spec, random)
    codes = sigmoid(inputs @ kernel + bias)
    assert codes.mean() == pytest.approx(0.1, abs=0.02) and np.std(codes @ back + back_bias - inputs) < 0.3


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"name": "svm"}, "Did you mean 'svr'"),
        ({"name": "svr", "options": {"c": 3}}, "no option 'c'"),
        ({"name": "svr", "options": {"C": -1}}, "model.options"),
        ({"name": "arima", "options": {"order": 2}}, r"\[p, d, q\]"),
        ({"name": "lstm", "layers": ["lstm"]}, "is no layer"),
        ({"name": "lstm", "layers": ["dense 4", "lstm 4"]}, "before the dense"),
        ({"name": "ridge", "inputs": ["calender"]}, "Did you mean 'calendar'"),
        ({"name": "ridge", "without": ["lag_99"]}, "no input 'lag_99'"),
    ],
)
def test_bad_settings_are_named(values, words):
    with pytest.raises(EvoloadError, match=words):
        NamedLearner(history_of(METER), ModelSpec.parse(values)).run()


@slow
@pytest.mark.parametrize("level", [0, 5])
def test_arima_forecasts_a_constant(level):
    history = history_of(made_meter(np.full(500, level)), horizon="3h")
    fitted = NamedLearner(history, ModelSpec(name="arima")).run()
    assert fitted.forecaster.predict(whole_horizon(history, np.array([500]))) == pytest.approx(level, abs=1e-3)


@slow
def test_a_model_without_skill_is_returned_with_a_note(here):
    walk = made_meter(500 + np.random.default_rng(0).normal(size=1000).cumsum())
    model = evoload.fit(walk, "1h", model="knn", workers=1)
    assert model.name == "knn" and any("did not beat the baselines" in note for note in model.notes)


@slow
def test_the_command_line_takes_a_model(here, tmp_path):
    file, report = write_meter(METER, tmp_path / "meter.csv"), tmp_path / "report.html"
    done = invoke("forecast", file, "--timezone", "UTC", "--model", "ridge", "--report", report)
    assert done.stdout.splitlines()[1].endswith(",ridge")
    assert '"ours"><td class="prose">ridge <span' in report.read_text()


@slow
def test_only_networks_import_tensorflow_and_no_forecast_needs_a_fitting_library(tmp_path):
    history = history_of(METER)
    job = NamedLearner(history, tiny("extreme_sae"))
    (tmp_path / "job").write_bytes(pickle.dumps((job, NamedLearner(history, tiny("extra_trees")).run())))
    code = (
        "import pickle, sys; job, fit = pickle.load(open(sys.argv[1], 'rb')); job.prepare(); job.run(); "
        "fit.forecaster.predict(job.validation_windows()[0]); "
        "print(sorted({'tensorflow', 'sklearn', 'statsmodels'} & set(sys.modules)))"
    )
    assert call(sys.executable, "-c", code, tmp_path / "job").stdout.strip() == "[]"
