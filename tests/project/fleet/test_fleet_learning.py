"""What meters learn from each other."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from support import TINY, office, with_load

import evoload
from evoload.core.config.settings import Settings
from evoload.core.errors import IncompatibleModelError, UnreadableFileError
from evoload.core.progress import silent
from evoload.core.workers import run_here, running_with
from evoload.project.fleet.member import fit_member, has_enough_history
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.fleet.pretraining import choose_training_meters, fit_global_models
from evoload.training.warm_start import warm_start

pytestmark = pytest.mark.slow
SETTINGS = Settings.parse(TINY | {"forecast": {"country": "none"}})


@dataclass
class Donor:
    meter: evoload.Meter | None

    def read(self):
        if self.meter is None:
            raise UnreadableFileError("unreadable")
        return self.meter

    def settings(self, fleet):
        return fleet


@pytest.fixture(autouse=True, scope="module")
def _here():
    with running_with(lambda jobs, _: enumerate(map(run_here, jobs))):
        yield


def offices(test_period_times=1):
    meters = [office(50, seed=seed) for seed in range(3)]
    factor = np.where(np.arange(50 * 24) >= 40 * 24, test_period_times, 1)
    return [with_load(meter, meter.load * factor * size) for meter, size in zip(meters, (1, 0.01, 500), strict=True)]


@pytest.fixture(scope="module")
def priors():
    return fit_global_models([*map(Donor, offices()), Donor(None), Donor(office(2))], SETTINGS, silent)


def test_unreadable_and_brief_meters_give_nothing_and_no_test_period_is_used(priors):
    assert priors.priors[0].donors == 3
    other = fit_global_models([*map(Donor, offices(100)), Donor(None), Donor(office(2))], SETTINGS, silent)
    assert other.token == priors.token
    first, second = (fit_member(meters[0], priors, SETTINGS) for meters in (offices(), offices(100)))
    assert first.model.manifest.members == second.model.manifest.members
    np.testing.assert_array_equal(first.tested["forecast"][:24], second.tested["forecast"][:24])


def test_fine_tuned_meter_beats_the_baselines_and_is_an_ordinary_model(priors, tmp_path):
    meter = office(60, seed=7)
    member = fit_member(meter.head(50 * 24), priors, SETTINGS)
    assert member.method == "fine-tuned" and len(member.tested) == 240 and len(member.record.days) == 10
    assert min(member.scores, key=lambda name: member.scores[name]["rmse"]) == "evoload"
    member.model.save(tmp_path / "model")
    model = evoload.load(tmp_path / "model")
    pd.testing.assert_frame_equal(model.forecast(meter), member.model.forecast(meter))
    later = warm_start(model, meter, SETTINGS, silent)
    assert later.files["fleet_trees.onnx"] == model.files["fleet_trees.onnx"]
    assert later.files["network_1.onnx"] != model.files["network_1.onnx"]


def test_two_weeks_are_enough_to_borrow_whatever_the_meters_size(priors):
    meter = office(14, seed=8)
    small, large = (fit_member(with_load(meter, meter.load * size), priors, SETTINGS) for size in (1, 1000))
    assert small.method == "borrowed" and "global model" in small.model.notes[0]
    assert small.scores["evoload"]["rmse"] < small.scores["week_mean"]["rmse"]
    np.testing.assert_allclose(large.tested["forecast"], 1000 * small.tested["forecast"], rtol=0.01)
    assert fit_member(meter, GlobalModels(), SETTINGS).method == "baseline"
    assert [has_enough_history(office(days, seed=8), small.model, SETTINGS) for days in (20, 30)] == [False, True]


def test_baseline_serves_a_new_meter_that_it_suits_far_better(priors):
    week = np.random.default_rng(0).uniform(10, 50, 7 * 24)
    member = fit_member(with_load(office(14), np.tile(week, 2)), priors, SETTINGS)
    assert member.model.name == "seasonal_naive" and "far better" in member.model.notes[0]


def test_dead_end_does_not_cost_a_meter_its_model(priors):
    meter = office(60, seed=3)
    member = fit_member(with_load(meter, meter.load * (np.arange(len(meter)) < 46 * 24)), priors, SETTINGS)
    assert member.method == "fine-tuned" and member.scores


def test_meter_learns_its_own_weather_although_the_fleet_has_none(priors):
    meter = office(80, seed=9)
    grid = meter.grid(24)
    temperature = pd.Series(np.repeat(np.random.default_rng(0).uniform(10, 30, len(grid) // 6), 6), grid)
    plain = with_load(meter, meter.load + 2 * temperature[: len(meter)])
    told = replace(plain, known_ahead=temperature.to_frame("temperature"))
    without, with_weather = (fit_member(each, priors, SETTINGS) for each in (plain, told))
    assert with_weather.scores["evoload"]["rmse"] < 0.7 * without.scores[without.tested_name]["rmse"]
    assert with_weather.model.forecast(plain)["forecast"].between(30, 120).all()


def test_priors_are_kept_whole_or_refused(priors, tmp_path):
    priors.save(tmp_path / "priors")
    assert GlobalModels.load(tmp_path / "priors") == priors
    (tmp_path / "priors/3600s_24.onnx").write_bytes(b"")
    with pytest.raises(IncompatibleModelError, match="damaged"):
        GlobalModels.load(tmp_path / "priors")
    assert not priors.outgrown(9) and priors.outgrown(10)


def test_donors_hardly_change_when_a_meter_joins():
    names = [f"meter {number}" for number in range(500)]
    assert len(choose_training_meters(names)) == 32
    assert len(set(choose_training_meters(names)) - set(choose_training_meters(["a new one", *names[::-1]]))) <= 1
