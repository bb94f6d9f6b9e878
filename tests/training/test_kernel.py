"""The kernel regression, and the search that brings it into the blend."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import TINY, history_of, made_meter, with_load

import evoload
from evoload.core.config.settings import Settings
from evoload.features.dataset import DatasetSpec
from evoload.features.windows import whole_horizon
from evoload.models.architecture import Architecture, Partners
from evoload.models.learners import load_member
from evoload.models.learners.base import BlendMember
from evoload.training.fitting import WarmStart, fit_model
from evoload.training.members import MemberJob
from evoload.training.search.space import build_space

pytestmark = pytest.mark.slow
FIT = 420 * 24
WITH_KERNEL = Architecture(partners=Partners(kernel="both"))


def bakery(days=450):
    """Each hour's baking before 09:00 is random. The last baked is the first cooled: 19:00 mirrors 04:00."""
    random = np.random.default_rng(0)
    load = 200 + random.normal(0, 1, (days, 24))
    baked = random.normal(0, 10, (days, 9))
    load[:, :9] += baked
    load[:, :-10:-1] += baked
    return made_meter(load.ravel())


def errors_by_hour(meter, hour, **choices):
    """The RMSE at one hour after the fit, one step ahead."""
    spec = DatasetSpec(history_of(meter, horizon="1h"), 20_000, 0, validate=False, end=FIT)
    member = BlendMember(name="kernel", kind="kernel", partners=Partners(**choices))
    fitted = MemberJob(member, spec).run()
    batch = whole_horizon(spec.history, np.arange(FIT + hour, len(meter), 24)).scaled(fitted.regression)
    forecast = batch.to_kw(load_member(member, fitted.files).correction(batch))
    return np.sqrt(np.mean((forecast - batch.windows.actual) ** 2))


@pytest.mark.parametrize("base", ["seasonal", "additive"])
def test_its_lags_find_what_holds_at_one_time_of_day(base):
    assert errors_by_hour(bakery(), 19, kernel=base) < 5  # 10 without the reading of 04:00


def test_it_cannot_know_what_has_not_been_read():
    assert errors_by_hour(bakery(), 4, kernel="seasonal") > 8


def test_it_follows_a_response_that_no_line_does():
    meter, random = bakery(), np.random.default_rng(1)
    temperature = pd.Series(random.uniform(0, 30, len(meter)), meter.load.index, name="temperature")
    meter = replace(with_load(meter, 200 + 2 * (temperature - 15).abs()), known_ahead=temperature.to_frame())
    assert errors_by_hour(meter, 9, kernel="seasonal") < 0.75 * meter.load.std()  # no line beats the mean of a V


def test_a_time_of_day_that_never_had_a_reading_gets_a_forecast():
    meter = bakery()
    unread = (meter.load.index.hour == 2) & (np.arange(len(meter)) < FIT)
    assert errors_by_hour(with_load(meter, meter.load.mask(unread)), 2, kernel="seasonal") < 20


@pytest.mark.parametrize(
    ("days", "size", "horizon", "genes"),
    [(600, 1000, "1h", 0), (730, 1, "1h", 0), (730, 1000, "24h", 3), (730, 1000, "1h", 4)],
)
def test_a_search_tries_it_only_on_two_years_of_a_grid_and_its_lags_only_on_a_short_horizon(days, size, horizon, genes):
    history = history_of(made_meter(size * bakery(days).load), horizon=horizon)
    space = build_space(Settings(), history)
    assert sum(name.startswith(("kernel", "lag")) for name in space.genes) == genes


def test_a_search_brings_it_into_a_model_that_is_saved_explained_and_retrained(here, tmp_path):
    meter, fit = made_meter(1000 * bakery(740).load), 710 * 24
    budget = {
        "search": TINY["search"] | {"population": 2, "generations": 1, "rows": 20_000},
        "train": TINY["train"] | {"rows": 20_000, "networks": 1},
    }
    fitted = evoload.fit(meter.head(fit), "1h", "none", population=[Architecture(), WITH_KERNEL], **budget)
    assert not fitted.search.keeps_default and "a kernel regression" in fitted.manifest.describe()
    fitted.save(tmp_path / "model")
    model, origin = evoload.load(tmp_path / "model"), meter.load.index[fit + 24 + 19]
    rows = model.backtest(meter, origin, every="24h")
    assert np.sqrt(np.mean((rows["forecast"] - rows["actual"]) ** 2)) < 7500  # 10,000 without its lags
    assert rows["forecast"][0] == pytest.approx(model.forecast(meter.until(origin))["forecast"][0], rel=1e-6)
    effects = model.explain(meter.until(origin)).drop(columns="timestamp")
    assert effects.drop(columns="forecast").sum(axis=1)[0] == pytest.approx(rows["forecast"][0], rel=1e-6)
    later = fit_model(meter, Settings.parse(budget), start_from=WarmStart(model))
    assert later.files["kernel_1.npz"] != model.files["kernel_1.npz"]
