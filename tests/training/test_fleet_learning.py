"""What meters learn from each other."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from support import STORED, TINY, office, with_load

import evoload
from evoload.core.config.settings import Settings
from evoload.core.errors import IncompatibleModelError, UnreadableFileError
from evoload.core.progress import silent
from evoload.core.workers import run_here, running_with
from evoload.training.fitting import Fleet, WarmStart, fit_model
from evoload.training.fleet.global_model import GlobalModels, before_test, has_enough_history
from evoload.training.fleet.pretraining import choose_training_meters, fit_global_models

slow = pytest.mark.slow
SETTINGS = Settings.parse(TINY | {"forecast": {"country": "none"}})


@dataclass
class Source:
    meter: evoload.Meter | None

    def load(self, settings):
        if self.meter is None:
            raise UnreadableFileError("unreadable")
        return self.meter, settings


def learned_from_offices(test_period_times=1):
    meters = [office(50, seed=seed) for seed in range(3)]
    factor = np.where(np.arange(50 * 24) >= 40 * 24, test_period_times, 1)
    sized = [with_load(meter, meter.load * factor * size) for meter, size in zip(meters, (1, 0.01, 500), strict=True)]
    with running_with(lambda jobs, _: enumerate(map(run_here, jobs))):
        return fit_global_models([*map(Source, sized), Source(None), Source(office(2))], SETTINGS, silent)


@pytest.fixture(scope="module")
def shared():
    return learned_from_offices()


def fit_in_fleet(meter, shared, settings=SETTINGS):
    """The model that serves, and the RMSE on the test period of the one that was tested."""
    past = before_test(meter, settings.split)
    tested = fit_model(past, settings, start_from=Fleet(shared))
    table = tested.backtest(meter, past.end)
    return fit_model(meter, settings, start_from=Fleet(shared, tested)), np.sqrt(
        ((table.forecast - table.actual) ** 2).mean()
    )


@slow
def test_unreadable_and_brief_meters_give_nothing_and_no_test_period_is_used(shared):
    assert shared.models[0].meters == 3
    assert learned_from_offices(test_period_times=100) == shared


@slow
def test_fine_tuned_meter_is_an_ordinary_model_and_takes_a_users_learner(here, shared, tmp_path):
    meter = office(60, seed=7)
    settings = Settings.parse(TINY | {"train": TINY["train"] | {"learners": ["sklearn.linear_model.Ridge"]}})
    served, error = fit_in_fleet(meter.head(50 * 24), shared, settings)
    assert served.manifest.from_fleet == "fine-tuned" and served.manifest.fitted_until == meter.head(50 * 24).end
    assert error < 3 and served.manifest.calibration.in_sample_ratio > 1  # the noise alone is 2 kW
    assert set(served.members["name"]) == {"network_1", "boosting", "fleet_trees", "Ridge", "seasonal"}
    served.save(tmp_path / "model")
    model = evoload.load(tmp_path / "model")
    pd.testing.assert_frame_equal(model.forecast(meter), served.forecast(meter))
    later = fit_model(meter, SETTINGS, start_from=WarmStart(model))
    assert later.files["fleet_trees.onnx"] == model.files["fleet_trees.onnx"]
    assert later.files["network_1.onnx"] != model.files["network_1.onnx"]


@slow
def test_two_weeks_are_enough_to_borrow_whatever_the_meters_size(shared):
    meter = office(14, seed=8)
    (small, error), (_, large_error) = (fit_in_fleet(with_load(meter, meter.load * size), shared) for size in (1, 1000))
    assert small.manifest.from_fleet == "borrowed" and "With 14 days" in small.notes[0]
    alone = fit_model(meter, SETTINGS, start_from=Fleet(GlobalModels()))
    assert alone.manifest.baseline and alone.manifest.from_fleet is None
    days = meter.load.to_numpy().reshape(14, 24)
    assert error < np.sqrt(np.mean([(days[day] - days[day - 7 : day].mean(0)) ** 2 for day in (11, 12, 13)]))
    assert large_error == pytest.approx(1000 * error, rel=0.01)
    assert [has_enough_history(office(length, seed=8), small, SETTINGS) for length in (20, 30)] == [False, True]


@slow
def test_baseline_serves_a_new_meter_that_it_suits_far_better(shared):
    week = np.random.default_rng(0).uniform(10, 50, 7 * 24)
    model, _ = fit_in_fleet(with_load(office(14), np.tile(week, 2)), shared)
    assert model.name == "seasonal_naive" and "far better" in model.notes[0]


@slow
def test_dead_end_does_not_cost_a_meter_its_model(here, shared):
    meter = office(60, seed=3)
    dead = with_load(meter, meter.load * (np.arange(len(meter)) < 46 * 24))
    assert len(before_test(dead, SETTINGS.split)) < 40 * 24
    assert fit_in_fleet(dead, shared)[0].manifest.from_fleet == "fine-tuned"


@slow
def test_meter_learns_its_own_weather_although_the_fleet_has_none(here, shared):
    meter = office(80, seed=9)
    grid = meter.grid(24)
    temperature = pd.Series(np.repeat(np.random.default_rng(0).uniform(10, 30, len(grid) // 6), 6), grid)
    plain = with_load(meter, meter.load + 2 * temperature[: len(meter)])
    told = replace(plain, known_ahead=temperature.to_frame("temperature"))
    (_, without), (model, with_weather) = (fit_in_fleet(each, shared) for each in (plain, told))
    assert with_weather < 0.7 * without
    assert model.forecast(plain)["forecast"].between(30, 120).all()


def test_global_models_of_every_format_open_and_are_kept_whole_or_refused(tmp_path):
    old, new = (GlobalModels.load(STORED / folder) for folder in ("fleet_v2/priors", "global_models_v3"))
    assert old == new and new.models[0].meters == 3 and new.models[0].network
    new.save(tmp_path / "saved")
    assert GlobalModels.load(tmp_path / "saved") == new
    (tmp_path / "saved/3600s_24_after_48.onnx").write_bytes(b"")
    with pytest.raises(IncompatibleModelError, match="damaged"):
        GlobalModels.load(tmp_path / "saved")
    assert not replace(new, offered=5).outgrown(9) and replace(new, offered=5).outgrown(10)


def test_training_meters_hardly_change_when_a_meter_joins():
    names = [f"meter {number}" for number in range(500)]
    assert len(choose_training_meters(names)) == 32
    assert len(set(choose_training_meters(names)) - set(choose_training_meters(["a new one", *names[::-1]]))) <= 1
