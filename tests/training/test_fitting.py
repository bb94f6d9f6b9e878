"""The one fit: which kind of model it chooses, how it renews one, and which settings it refuses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import TINY, history_of, made_meter, office

import evoload
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError, TrainingError
from evoload.core.progress import silent
from evoload.core.workers import Failure
from evoload.features.dataset import DatasetSpec, Emphasis
from evoload.models.architecture import Architecture, weights_from_bytes, weights_to_bytes
from evoload.models.learners.base import BlendMember
from evoload.training.cross_validation import cross_validate
from evoload.training.fitting import Fleet, Refit, Search, Searched, WarmStart, fit_model
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.weighing import blend_weights

slow = pytest.mark.slow
FIT = 84 * 24
SMALL = {"search": {"strategy": "none"}, "train": {"networks": 1, "max_steps": 10, "trees": 3, "rows": 3000}}


@slow
@pytest.mark.parametrize(
    ("days", "blocks", "kind"),
    [
        (30, SMALL, "blend"),
        (10, {}, "baseline"),
        (30, {"model": "ridge", "forecast": {"horizon": "2h"}}, "named"),
        (60, {"forecast": {"horizon": "8d"}}, "long_range"),
    ],
)
def test_every_start_gives_the_same_kind_of_model_and_every_kind_can_be_renewed(here, days, blocks, kind):
    meter, settings = office(days + 3), Settings.parse(blocks)
    past, fleet = meter.head(days * 24), GlobalModels()
    first, *others = (fit_model(past, settings, start_from=each) for each in (Search(), Searched(None), Fleet(fleet)))
    assert first.manifest.forecaster.kind == kind and all(each.manifest == first.manifest for each in others)
    for start in (Refit(first), WarmStart(first), Fleet(fleet, first)):
        renewed = fit_model(meter, settings, start_from=start)
        assert renewed.manifest.fitted_until == meter.end and renewed.members.equals(first.members)
    if kind == "blend":
        assert first.search is None and {each.architecture for each in first.manifest.members} == {Architecture(), None}


@slow
def test_a_blend_without_skill_gives_way_to_a_baseline_that_lists_what_was_tried(here):
    model = evoload.fit(made_meter(500 + np.random.default_rng(0).normal(size=1000).cumsum()), "1h", **SMALL)
    assert model.name == "persistence" and "no skill" in model.notes[0]
    assert model.members.set_index("name").weight[["persistence", "network_1", "boosting"]].tolist() == [1, 0, 0]


@slow
def test_networks_go_on_from_their_weights_in_a_warm_start_and_not_in_a_refit(here, model, building):
    own = weights_from_bytes(model.files["network_1.npz"])
    files = model.files | {"network_1.npz": weights_to_bytes(own | {"first": -own["first"]})}
    for start, sign in ((WarmStart, -1), (Refit, 1)):
        renewed = fit_model(building, Settings.parse(TINY), start_from=start(evoload.Model(model.manifest, files)))
        now, then = weights_from_bytes(renewed.files["network_1.npz"])["first"], sign * own["first"]
        assert 0 < np.linalg.norm(now - then) < np.linalg.norm(now + then) / 2


def test_emphasis_draws_recent_origins_up_to_a_share_or_a_multiple(building):
    history = history_of(building)

    def share(emphasis):
        origins = DatasetSpec(history, 6000, 0, validate=False, emphasis=emphasis).build().fit.batch.windows.origins
        return np.mean(origins >= FIT)

    assert share(None) == pytest.approx(14 / 91, abs=0.04)
    assert share(Emphasis(FIT, 0.5, 12)) == pytest.approx(0.5, abs=0.02)
    assert share(Emphasis(FIT, 0.5, 2)) == pytest.approx(28 / 105, abs=0.05)


@pytest.mark.parametrize(("kind", "least", "most"), [("network", 0.05, 0.3), ("own", 0, 0)])
def test_the_blend_prefers_the_useful_member_and_expects_nothing_of_a_users(kind, least, most):
    held = DatasetSpec(history_of(office(42)), 8000, 0).build().validation
    target, noise = np.random.default_rng(0).normal(size=(2, *held.target.shape))
    members = [BlendMember(name="useful", kind="network"), BlendMember(name="noise", kind=kind)]
    weights = blend_weights(members, np.column_stack([target.ravel(), noise.ravel()]), replace(held, target=target))
    assert weights[0] > 0.7 and least <= weights[1] <= most and weights.sum() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": "ridge", "search": {"population": 4}}, "search.population: for the blend"),
        ({"model": "ridge", "search": {"space": {"cells": ["gru"]}}}, "search.space"),
        ({"model": "lstm", "train": {"max_steps": 9}}, "train.max_steps: .* Use the keys of `model`"),
        ({"model": "ridge", "learners": ["sklearn.svm.SVR"]}, "train.learners: A learner joins the blend"),
        ({"horizon": "30d", "learners": ["sklearn.svm.SVR"]}, "train.learners: .* up to a horizon of 7d"),
        ({"model": "ridge", "population": [Architecture()]}, "are for a search"),
    ],
)
def test_a_setting_that_the_model_has_no_use_for_is_refused(arguments, words):
    with pytest.raises(SettingsError, match=words):
        evoload.fit(office(3), **arguments)


@slow
@pytest.mark.parametrize("blocks", [{"forecast": {"horizon": "8d"}}, {"model": "ridge", "forecast": {"horizon": "2h"}}])
def test_a_model_that_is_no_blend_names_the_budgets_of_a_project_that_it_does_not_use(here, blocks):
    model = fit_model(office(60), Settings.parse(blocks | {"train": {"trees": 5, "folds": 3}}))
    assert model.notes[-1].endswith("does not use train.trees.")


@slow
@pytest.mark.parametrize(("limit", "workers"), [(10_000, 4), (100, 1)])
def test_a_long_history_takes_one_worker(model, monkeypatch, limit, workers):
    asked = []

    def refuse(jobs, count, *_):
        asked.append(count)
        return [Failure("not run") for _ in jobs]

    monkeypatch.setattr("evoload.training.common.run_all", refuse)
    monkeypatch.setattr("evoload.training.common.stop_idle_workers", lambda: None)  # other tests share them
    monkeypatch.setattr("evoload.features.history.LONG_HISTORY", limit)
    with pytest.raises(TrainingError):
        cross_validate(model, office(40), Settings(workers=4), silent)
    assert asked == [workers]


@slow
def test_each_fold_follows_the_readings_that_its_model_saw(here):
    meter, settings = (
        office(56),
        Settings.parse({"model": "ridge", "train": {"folds": 2}, "forecast": {"horizon": "2h"}}),
    )
    folds = cross_validate(fit_model(meter, settings), meter, settings, silent)
    assert [(fold.start, fold.end) for fold in folds] == [(28 * 24, 42 * 24), (42 * 24, 56 * 24)]
    assert all(fold.scores["ridge"]["rmse"] < fold.scores["persistence"]["rmse"] for fold in folds)


def sunny_homes(days):
    """Their net load falls with the clear sky of each hour, and far more so in summer."""
    meter = office(days)
    clock, clear = meter.load.index, np.random.default_rng(1).random(len(meter) // 24 + 2).repeat(24)[: len(meter) + 24]
    sun = np.maximum(np.sin((clock.hour - 6) * np.pi / 12), 0) * (1 - np.cos(clock.day_of_year * 2 * np.pi / 365))
    weather = pd.DataFrame({"clear": clear}, meter.grid(24))
    return replace(meter, load=meter.load - 20 * sun * clear[:-24], known_ahead=weather)


@slow
def test_a_year_of_weather_adds_trees_on_the_load_itself_which_know_the_season(tmp_path):
    blocks = {"search": {"strategy": "none"}, "train": {"networks": 1, "max_steps": 10, "trees": 100, "rows": 20_000}}
    meter = sunny_homes(420)
    model = evoload.fit(meter, **blocks)
    members = model.members.set_index("name")
    assert members.loc["direct", "validation_rmse"] < 0.7 * members.loc["seasonal", "validation_rmse"]
    assert members.loc["direct", "weight"] > 0.1
    model.save(tmp_path / "model")
    assert evoload.load(tmp_path / "model").forecast(meter).equals(model.forecast(meter))

    # Weather past the horizon changes nothing, so a backtest shows what a user would have been given.
    served = model.forecast(replace(meter.head(len(meter) - 48), known_ahead=meter.known_ahead.iloc[:-48]))
    tested = model.backtest(meter, meter.load.index[-48]).head(24)
    assert served["forecast"].to_numpy() == pytest.approx(tested["forecast"].to_numpy())
    assert "direct" not in set(evoload.fit(sunny_homes(200), **SMALL).members["name"])
