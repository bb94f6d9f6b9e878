"""A forecast as a value."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from support import office

from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.evaluation.quantiles import bands_of
from evoload.models.distribution.knots import even_scores
from evoload.models.distribution.paths import joined_errors
from evoload.models.prediction import Caveat
from evoload.training.fitting import Baseline, fit_model


@pytest.fixture(scope="module")
def made():
    meter = office(21)
    return fit_model(meter, Settings(), start_from=Baseline("of this test")).predict(meter)


def test_any_levels_are_read_from_the_same_distribution(made):
    table = made.table([0.975, 0.025, 0.9])
    assert list(table) == ["timestamp", "forecast", "q2.5", "q90", "q97.5", "model"]
    assert table["q90"].tolist() == made.quantiles[0.9].tolist()
    assert bands_of([0.975, 0.25, 0.025, 0.75, 0.1]) == {"50": ("q25", "q75"), "95": ("q2.5", "q97.5")}


@pytest.mark.parametrize("n", [1, 7, 201])
def test_the_seed_settles_the_paths(made, n):
    paths = made.paths(n, seed=3)
    assert paths.shape == (24, n) and str(paths.index.tz) == "UTC"
    assert paths.equals(made.paths(n, seed=3)) and not paths.equals(made.paths(n, seed=4))


@pytest.mark.parametrize("asked", [{"n": 0}, {"n": 2.5}, {"n": True}, {"n": 10**9}, {"seed": -1}, {"seed": "a"}])
def test_a_bad_request_for_paths_is_refused(made, asked):
    with pytest.raises(SettingsError, match="must be a whole number"):
        made.paths(**asked)


@pytest.mark.parametrize("levels", [[], [0], [1], [50], [float("nan")], "a,b", [None], np.arange(1, 5000) / 5000])
def test_bad_levels_are_refused(made, levels):
    with pytest.raises(SettingsError, match="above 0 and below 1"):
        made.table(levels)


@pytest.mark.parametrize("asked", [{"per": "week"}, {"limit": float("inf")}, {"limit": "high"}])
def test_a_bad_request_for_the_peak_is_refused(made, asked):
    with pytest.raises(SettingsError, match=next(iter(asked))):
        made.peak(**asked)


def test_the_probability_agrees_with_the_peaks_own_quantiles(made):
    whole = made.peak(per="horizon").iloc[0]
    found = [made.peak(whole[name], "horizon")["probability"][0] for name in ("q10", "q50", "q90")]
    assert found == pytest.approx([0.9, 0.5, 0.1], abs=0.01)


def test_draws_move_together_as_past_errors_did():
    random = np.random.default_rng(0)
    apart, together = random.normal(size=(28, 24)), random.normal(size=(28, 1)) + random.normal(0, 0.1, (28, 24))
    scores = even_scores(1000)

    def ranks_of(past):
        return joined_errors(past, 1.0, 1000, 0).argsort(axis=1).argsort(axis=1)

    low, high = (np.corrcoef(scores[ranks_of(past)])[0, 12] for past in (apart, together))
    assert low < 0.4 and high > 0.8


def test_it_knows_its_gap_and_that_a_fallback_made_it():
    meter = office(21)
    model, silent = (
        fit_model(meter, Settings(), start_from=Baseline("of this test")),
        replace(meter, load=meter.load.reindex(meter.grid(200))),
    )
    fresh, late = model.predict(meter), model.predict(silent)
    assert (fresh.gap, fresh.caveat, fresh.origin) == (timedelta(0), Caveat.NONE, meter.end)
    assert (late.gap, late.caveat, late.label) == (timedelta(hours=200), Caveat.FALLBACK, "seasonal_naive (fallback)")
