"""The lifecycle works for every kind of model."""

from dataclasses import replace

import numpy as np
import pytest
from kinds import EVERY_KIND, FITTED_UNTIL, OFFICE, model_of
from sites import RIDGE, sites_of
from support import with_load

import evoload
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.replay import FirstChampion, play

pytestmark = pytest.mark.slow
UNSEEN = OFFICE.position(FITTED_UNTIL)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_replay_retrains_it_and_serves_each_winner(kind):
    """The load doubles after the fit. A baseline's challenger is a ridge regression, which needs no search."""
    model, meter = model_of(kind), OFFICE.head(UNSEEN + 9 * 24)
    meter = with_load(meter, meter.load * np.where(np.arange(len(meter)) < UNSEEN, 1, 2))
    blocks = {"model": RIDGE if kind == "baseline" else "evoload"} | EVERY_KIND[kind]
    settings = sites_of(model, **blocks, retrain={"search_again": False})(meter).settings
    opening = FirstChampion(evoload.MonitoredModel(model, ErrorRecord(), model.manifest.fitted_until))
    forecasts, (attempt,), _ = play("weekly", opening, meter, settings)
    unchanged = play("never", opening, meter, settings)[0]
    assert len(forecasts) == len(unchanged) and np.isfinite(forecasts["forecast"]).all()
    later = (forecasts["origin"] >= attempt.at).to_numpy()
    assert forecasts[~later].equals(unchanged[~later])
    assert later.any() and attempt.promoted != np.array_equal(
        forecasts["forecast"][later], unchanged["forecast"][later]
    )


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_site_gives_one_forecast_in_every_view_and_monitors_it(kind):
    site = sites_of(model_of(kind))(OFFICE.head(UNSEEN + 24))
    made = site.forecast()
    assert site.peak(per="horizon")["energy"].item() == pytest.approx(made.table()["forecast"].sum())
    assert site.predict().paths(5).equals(made.paths(5)) and len(site.ledger.issued) == 1
    later = replace(site, meter=OFFICE.head(UNSEEN + 5 * 24))
    assert later.monitor().status in ("ok", "waiting") and later.monitor().live_rmse < 15
