"""A user's own model as a member of the blend."""

import io
import json
import re
import sys
import threading
import zipfile

import numpy as np
import pytest
from support import ROOT, office

import evoload
import evoload.testing
from evoload.core.config.learners import ALLOWED_MODULES, allow_learners
from evoload.core.config.settings import Settings
from evoload.core.errors import IncompatibleModelError, SettingsError
from evoload.training.fitting import Refit, Search, WarmStart, check_settings, fit_model
from evoload.training.own import OwnLearners

pytestmark = pytest.mark.slow
METER = office(56)
PAST = METER.head(49 * 24)
SMALL = {"search": {"strategy": "none"}, "train": {"networks": 1, "max_steps": 10, "trees": 3, "rows": 3000}}
GUIDE = re.search(r"(?s)```python\n(# my_models\.py\n.*?)```", (ROOT / "docs/python.md").read_text())[1]


def sklearn(code):
    """An estimator from its code, so that collecting the tests does not import scikit-learn."""
    from lightgbm import LGBMRegressor
    from sklearn.feature_selection import f_regression
    from sklearn.gaussian_process.kernels import RBF
    from sklearn.pipeline import make_pipeline
    from sklearn.utils import all_estimators

    others = {"LGBMRegressor": LGBMRegressor, "make_pipeline": make_pipeline, "f_regression": f_regression, "RBF": RBF}
    return eval(code, globals() | dict(all_estimators()) | others)


class Linear(evoload.Learner):
    def fit(self, inputs, target):
        some = np.random.default_rng(self.seed).random(len(target)) < 0.9
        x = inputs.to_numpy()[some]
        self.slopes = np.linalg.solve(x.T @ x + 100 * np.eye(x.shape[1]), x.T @ target[some])

    def predict(self, inputs):
        return inputs.to_numpy() @ self.slopes


class Unseeded(Linear):
    def fit(self, inputs, target):
        self.slopes = np.random.default_rng().random(inputs.shape[1])


class Centring(Linear):
    def predict(self, inputs):
        return super().predict(inputs - inputs.mean())


class Locking(Linear):
    def fit(self, inputs, target):
        super().fit(inputs, target)
        self.lock = threading.Lock()


class Forgetful(Linear):
    def __getstate__(self):
        return {name: 0 * value for name, value in vars(self).items()}


class Silent(Linear):
    def predict(self, inputs):
        return np.full(len(inputs), np.nan)


def local_class():
    class Local(Linear):
        pass

    return Local()


@pytest.fixture(autouse=True)
def _nothing_stays_allowed(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    ALLOWED_MODULES.clear()
    sys.modules.pop("my_models", None)


def fitted(*learners, **more):
    return evoload.fit(PAST, country="none", learners=[*learners], workers=1, **SMALL | more)


@pytest.mark.parametrize(
    "code",
    [
        "RandomForestRegressor(3)",
        "HistGradientBoostingRegressor(max_iter=5)",
        "GradientBoostingRegressor(n_estimators=3, subsample=0.5)",
        "MLPRegressor(hidden_layer_sizes=[4], max_iter=3, early_stopping=True)",
        "make_pipeline(PCA(4), KNeighborsRegressor())",
        "make_pipeline(StandardScaler(), SelectKBest(f_regression), SVR())",
        "make_pipeline(SelectKBest(f_regression, k=2), SplineTransformer(), Ridge())",
        "TransformedTargetRegressor(Ridge(), func=np.arcsinh, inverse_func=np.sinh)",
        "GridSearchCV(Ridge(), {'alpha': [1, 10]}, cv=2)",
        "VotingRegressor([('a', Ridge()), ('b', ExtraTreeRegressor())])",
        "StackingRegressor([('a', Ridge())], cv=2)",
        "make_pipeline(FeatureAgglomeration(), Ridge())",
        "GaussianProcessRegressor(RBF(9), alpha=1, optimizer=None)",
        "LGBMRegressor(n_estimators=3, colsample_bytree=0.5)",
        "Linear()",
    ],
)
def test_what_users_pass_keeps_the_contract(code, capfd):
    learner = sklearn(code)
    before = repr(vars(learner))
    evoload.testing.check_learner(learner)
    assert repr(vars(learner)) == before and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("learner", "words"), [(Unseeded(), "Two fits"), (Centring(), "depends on the other rows")])
def test_the_contract_tests_name_a_fault(learner, words):
    with pytest.raises(AssertionError, match=words):
        evoload.testing.check_learner(learner)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("make_pipeline(FunctionTransformer(lambda x: x), Ridge())", "cannot be saved.*lambda.*transformer class"),
        ("local_class()", "cannot be saved.*top level"),
        ("Locking()", "Locking cannot be saved"),
        ("Forgetful()", "once it is saved and loaded"),
        ("Silent()", "finite number"),
        ("PoissonRegressor()", "can be negative"),
        ("Ridge(alpha=-1)", "alpha"),
        ("make_pipeline(StandardScaler(), LogisticRegression())", "LogisticRegression is no regressor"),
        ("StandardScaler()", "no regressor"),
        ("Ridge", r"Pass an instance: Ridge\(\)"),
        ("3", "int is no subclass"),
        ("'Ridge'", "MODULE.CLASS"),
        ("'sklearn.linear_model.Rige'", "cannot import"),
        ("'pathlib.Path'", "no subclass"),
        ("{'class': 'sklearn.linear_model.Ridge', 'options': {'alfa': 1}}", "alfa"),
        ("{'class': 'sklearn.linear_model.Ridge', 'option': {}}", "Did you mean 'options'"),
    ],
)
def test_a_learner_that_cannot_serve_is_refused_before_the_search(here, code, words):
    steps = set()
    with pytest.raises(SettingsError, match=words):
        evoload.fit(PAST, learners=[sklearn(code)], progress=lambda label, *_: steps.add(label))
    assert steps <= {"trying your learners"}


def test_learners_are_weighed_saved_and_fitted_again(here, tmp_path):
    learners = sklearn(
        "Ridge(100), Ridge(1000), make_pipeline(PCA(20), ExtraTreesRegressor(5, min_samples_leaf=20)), "
        "DummyRegressor(strategy='constant', constant=50)"
    )
    model = fitted(*learners)
    members = model.members.set_index("name")
    assert {"Ridge", "Ridge_2", "Pipeline_ExtraTreesRegressor", "network_1", "boosting"} < set(members.index)
    assert (
        members.weight["Ridge"] > 0.1 and members.weight["DummyRegressor"] == 0 and "Ridge" in model.manifest.describe()
    )
    assert members.validation_rmse["DummyRegressor"] > 10 * members.validation_rmse["Ridge"] > 0
    assert model.manifest.validation["evoload"]["rmse"] < fitted().manifest.validation["evoload"]["rmse"]
    assert fitted(*learners).forecast(METER).equals(model.forecast(METER))

    model.save(tmp_path / "model")
    loaded, settings = evoload.load(tmp_path / "model"), Settings.parse(SMALL)
    assert {file.suffix for file in (tmp_path / "model").iterdir()} == {".json", ".onnx", ".npz", ".skops"}
    assert loaded.forecast(METER).equals(model.forecast(METER))
    refitted = fit_model(METER, settings, start_from=Refit(fit_model(METER, settings, start_from=WarmStart(loaded))))
    assert refitted.members.equals(model.members) and refitted.files["Ridge.skops"] != loaded.files["Ridge.skops"]
    anew = fit_model(METER, settings, start_from=Search(champion=refitted))
    assert list(anew.members["name"]) == list(model.members["name"])


def test_a_history_too_short_to_weigh_a_learner_says_so():
    model = evoload.fit(office(10), learners=Linear())
    assert model.manifest.baseline and "too short to weigh Linear" in model.notes[-1]


def test_a_module_beside_the_settings_is_imported_only_where_the_user_has_named_it(tmp_path):
    (tmp_path / "my_models.py").write_text(GUIDE)
    nested = {
        "class": "sklearn.ensemble.BaggingRegressor",
        "options": {"estimator": {"class": "sklearn.linear_model.Ridge"}},
    }
    learners = [{"class": "my_models.Linear", "options": {"penalty": 50}}, nested | {"rows": 500}]
    settings = Settings.parse(SMALL | {"train": SMALL["train"] | {"learners": learners}, "workers": 1})
    allow_learners(settings.train.learners, tmp_path / "home", tmp_path)
    check_settings(settings)
    model = fit_model(PAST, settings)  # in a worker, which has never heard of that folder
    assert {"Linear", "BaggingRegressor_Ridge"} < set(model.members["name"]) and "Linear" in model.manifest.describe()
    expected = model.forecast(METER)
    model.save(tmp_path / "model")

    ALLOWED_MODULES.clear()
    del sys.modules["my_models"]
    with pytest.raises(IncompatibleModelError, match=r"my_models\.Linear.*import or define it"):
        evoload.load(tmp_path / "model").forecast(METER)
    assert "my_models" not in sys.modules
    allow_learners([], tmp_path / "home")  # params.yaml has dropped it, and the champion still serves
    assert evoload.load(tmp_path / "model").forecast(METER).equals(expected)

    edited = sys.modules["my_models"].Linear
    original = edited.predict
    edited.predict = lambda self, inputs: original(self, inputs) + 0.1
    with pytest.raises(IncompatibleModelError, match="Linear no longer predicts what it did when it was fitted"):
        evoload.load(tmp_path / "model").forecast(METER)


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        ("make_pipeline(PCA(), Ridge())", None),
        ("VotingRegressor([('a', Ridge()), ('b', RandomForestRegressor())])", 20_000),
        ("VotingRegressor([('a', Ridge()), ('b', GaussianProcessRegressor())])", 5000),
        ("{'class': 'sklearn.pipeline.Pipeline', 'options': {'steps': [('a', {'class': 'sklearn.svm.SVR'})]}}", 5000),
    ],
)
def test_the_slowest_part_of_a_learner_sets_its_rows(code, rows):
    assert OwnLearners.of(Settings.parse({"train": {"learners": [sklearn(code)]}})).members[0].rows == rows


def test_a_learner_that_no_longer_opens_names_the_remedy(monkeypatch):
    from evoload.models.learners.trust import load_learner, save_learner

    content = save_learner(sklearn("Ridge()"))
    monkeypatch.setattr("sklearn.linear_model.Ridge.__setstate__", lambda _, state: state["of_a_later_version"])
    with pytest.raises(IncompatibleModelError, match=r"versions.*fit the model again"):
        load_learner(content)


@pytest.mark.parametrize(
    "name",
    [
        "os.system",
        "subprocess.Popen",
        "sklearn.metrics._scorer.partial",
        "sklearn.neural_network.tests.test_base.test_binary_log_loss_1_prob_finite",
        "numpy.load",
        "evoload.Model",
    ],
)
def test_a_file_that_names_other_code_is_not_loaded(name):
    from evoload.models.learners.trust import load_learner, save_learner

    schema = json.loads(zipfile.ZipFile(io.BytesIO(save_learner(Linear()))).read("schema.json"))
    schema["__module__"], _, schema["__class__"] = name.rpartition(".")
    with zipfile.ZipFile(edited := io.BytesIO(), "w") as archive:
        archive.writestr("schema.json", json.dumps(schema))
    with pytest.raises(IncompatibleModelError, match=name[:50]):
        load_learner(edited.getvalue())
    assert "sklearn.neural_network.tests.test_base" not in sys.modules


def test_a_class_in_a_script_reaches_the_workers_and_the_model_says_what_it_needs(monkeypatch, tmp_path):
    exec(GUIDE, script := {"__name__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "Linear", script["Linear"], raising=False)
    model = fitted(script["Linear"]())
    assert "Linear" in model.manifest.describe() and "Linear is defined in a script" in model.notes[-1]
    model.save(tmp_path / "model")
    assert evoload.load(tmp_path / "model").forecast(METER).equals(model.forecast(METER))
