"""A forecast as a value."""

from dataclasses import replace
from datetime import timedelta

from support import office

from evoload.core.config.settings import Settings
from evoload.evaluation.quantiles import bands_of
from evoload.models.forecast import Caveat
from evoload.training.steps import baseline_model


def test_levels_are_data():
    meter = office(21)
    made = baseline_model(meter, Settings(), "of this test").predict(meter)
    other = replace(made, quantiles={0.025: made.mean - 1, 0.5: made.mean, 0.975: made.mean + 1})
    assert list(other.table()) == ["timestamp", "forecast", "q2.5", "q50", "q97.5", "model"]
    assert bands_of([0.975, 0.25, 0.025, 0.75, 0.1]) == {"50": ("q25", "q75"), "95": ("q2.5", "q97.5")}


def test_it_knows_its_gap_and_that_a_fallback_made_it():
    meter = office(21)
    model, silent = (
        baseline_model(meter, Settings(), "of this test"),
        replace(meter, load=meter.load.reindex(meter.grid(200))),
    )
    fresh, late = model.predict(meter), model.predict(silent)
    assert (fresh.gap, fresh.caveat, fresh.origin) == (timedelta(0), Caveat.NONE, meter.end)
    assert (late.gap, late.caveat, late.label) == (timedelta(hours=200), Caveat.FALLBACK, "seasonal_naive (fallback)")
