import shutil
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import PRETRAINED, TINY, call, history_of, made_meter, office

import evoload
from evoload.core.config.settings import Settings
from evoload.core.errors import PretrainedError, SettingsError
from evoload.evaluation.baselines import BASELINES
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.models.prediction import Prediction
from evoload.models.pretrained import member as pretrained
from evoload.models.pretrained.forecaster import PretrainedForecaster
from evoload.models.pretrained.member import Mixed, PretrainedMember, wanted_weights
from evoload.models.pretrained.weights import fetch, find

QUANTILES = ["q05", "q10", "q90", "q95"]


@pytest.fixture
def weights(tmp_path):
    return shutil.copytree(PRETRAINED / "tiny", tmp_path / "weights")


@pytest.fixture
def mixed(model, weights):
    """The tiny model is random, so validation would give it no weight."""
    member = PretrainedMember(source=fetch(str(weights)), weight=0.4, validation_rmse=1)
    return evoload.Model(model.manifest.model_copy(update={"pretrained": member}), model.files)


@pytest.fixture
def hub():
    """A hub on loopback, with the tiny model under the real one's name."""

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            file = PRETRAINED / "tiny" / self.path.rpartition("/")[2]
            content = file.read_bytes() if self.path.startswith("/amazon/chronos-2/") else b""
            self.send_response(200 if content else 404)
            for name, value in {"Content-Length": len(content), "ETag": file.stem, "X-Repo-Commit": "a" * 40}.items():
                self.send_header(name, str(value))
            self.end_headers()
            return content

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.slow
def test_a_download_is_announced_once_and_its_revision_is_recorded(hub, tmp_path):
    program = """
from evoload.core.errors import PretrainedError
from evoload.models.pretrained.weights import fetch, find
for _ in range(2):
    print((source := fetch("amazon/chronos-2")).revision, find(source).longest_horizon)
try:
    fetch("amazon/other")
except PretrainedError as error:
    print(error)
"""
    done = call(
        sys.executable, "-c", program, env={"HF_ENDPOINT": hub, "HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path)}
    )
    assert done.stdout.count(f"{'a' * 40} 256") == 2 and "the hub answered 404" in done.stdout
    assert done.stderr.strip().startswith("Downloading amazon/chronos-2 (0 MB)") and done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("forecast", "is_asked"),
    [
        ({"preset": "thorough"}, False),
        ({"preset": "quick", "pretrained": "auto"}, False),
        ({"preset": "standard", "pretrained": "none"}, False),
        ({"preset": "standard", "pretrained": "auto"}, True),
    ],
)
def test_only_a_new_project_above_quick_wants_weights_and_it_can_do_without(monkeypatch, tmp_path, forecast, is_asked):
    monkeypatch.setattr(pretrained, "DEFAULT", str(tmp_path / "nowhere"))
    settings = Settings.parse({"forecast": forecast})
    source, notes = wanted_weights(settings, task_for(office(7), settings.forecast))
    assert source is None and any("fitted without" in note for note in notes) == is_asked


def test_weights_that_were_asked_for_by_name_must_be_there_and_suit(building, tmp_path, weights):
    with pytest.raises(PretrainedError, match="no folder"):
        evoload.fit(building, pretrained=tmp_path / "nowhere")
    with pytest.raises(PretrainedError, match="up to 256 steps"):
        evoload.fit(building, horizon="7d", gap="5d", pretrained=weights)
    with pytest.raises(SettingsError, match="not ridge"):
        evoload.fit(building, model="ridge", pretrained=weights)


@pytest.mark.slow
def test_validation_gives_a_useless_model_no_weight(building, weights):
    fitted = evoload.fit(building.head(42 * 24), country="none", pretrained=weights, **TINY)
    assert fitted.manifest.pretrained.weight == 0 and len(fitted.manifest.pretrained.source.revision) == 64


@pytest.mark.slow
def test_the_real_model_serves_a_short_history_better_than_a_naive_forecast(monkeypatch):
    monkeypatch.setattr(pretrained, "_ORIGINS", 6)  # each takes most of a second
    meter = office(16, start="2023-01-04")
    try:
        fitted = evoload.fit(meter.head(12 * 24), country="none", pretrained="amazon/chronos-2")
    except PretrainedError as error:
        pytest.skip(str(error))
    naive = evoload.fit(meter.head(12 * 24), country="none")
    ours, theirs = (each.backtest(meter, "2023-01-16") for each in (fitted, naive))
    assert set(ours["model"]) == {"chronos-2"}
    assert (ours["actual"] - ours["forecast"]).abs().mean() < (theirs["actual"] - theirs["forecast"]).abs().mean()


@pytest.mark.slow
def test_a_backtest_row_is_the_forecast_from_the_readings_before_it(mixed, model, building):
    table = mixed.backtest(building, "2023-03-31").tail(24).reset_index(drop=True)
    alone = mixed.forecast(known := building.until(table["origin"][0]), start=table["origin"][0])
    columns = ["forecast", *QUANTILES]
    last = table[table["origin"] == table["origin"][0]]
    np.testing.assert_allclose(last[columns], alone.set_index("timestamp").loc[last["timestamp"], columns], rtol=1e-5)
    assert not np.allclose(alone["forecast"], model.forecast(known, start=table["origin"][0])["forecast"])
    effects = mixed.explain(known).drop(columns="timestamp")
    np.testing.assert_allclose(effects.drop(columns="forecast").sum(axis=1), effects["forecast"], rtol=1e-6)


@pytest.mark.slow
def test_without_its_weights_a_model_serves_from_the_rest_and_says_so(
    mixed, model, building, weights, tmp_path, monkeypatch
):
    mixed.save(tmp_path / "model")
    whole = mixed.forecast(building)
    weights.rename(tmp_path / "moved")
    table = (loaded := evoload.load(tmp_path / "model")).forecast(building)
    assert set(table["model"]) == {"evoload (without pretrained)"} and "EVOLOAD_PRETRAINED" in table.attrs["notes"][-1]
    pd.testing.assert_frame_equal(table.drop(columns="model"), model.forecast(building).drop(columns="model"))
    monkeypatch.setenv("EVOLOAD_PRETRAINED", str(tmp_path / "moved"))
    pd.testing.assert_frame_equal(loaded.forecast(building), whole)


@pytest.mark.parametrize(("own", "moves_up"), [("week_mean", False), ("persistence", True)])
def test_the_weight_moves_to_whichever_has_done_better_since_the_fit(weights, own, moves_up):
    """Each day ends in a spike, which the mean of a week foresees, and which persistence holds for a day."""
    hours = np.arange(30 * 24)
    meter = made_meter(30 + np.random.default_rng(0).normal(0, 1, len(hours)) + 50 * (hours % 24 == 23))
    naive = SimpleNamespace(forecast=lambda windows, bands: Prediction.of(BASELINES[own].predict(windows), own))
    chronos = PretrainedForecaster(find(fetch(str(weights))))
    mixed = Mixed(naive, chronos, 0.4, "mixed", meter.load.index[16 * 24])
    at_first, later = mixed.shares(whole_horizon(history_of(meter), np.array([16, 29]) * 24))[:, 0]
    assert at_first == 0.4 and (later > 0.5 if moves_up else later < 0.3)
