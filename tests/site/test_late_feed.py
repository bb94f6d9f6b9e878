"""A site whose readings come late, on a clock that the test sets."""

from datetime import timedelta

import numpy as np
import pytest
from support import wandering_office, with_load

import evoload
from evoload.site.checkup import examine, record_findings
from evoload.site.monitoring.error_record import record_of

HOUR, DAY, FIT = timedelta(hours=1), timedelta(days=1), 100
METER = wandering_office(130)


@pytest.fixture(scope="module")
def champion():
    model = evoload.fit(METER.head(60 * 24), model="ridge", workers=1)
    since = METER.load.index[FIT * 24]
    return evoload.MonitoredModel(model, record_of(model, METER, model.manifest.fitted_until, since), since)


@pytest.fixture
def site_at(champion):
    """The site on a day, with the readings of so many days."""
    ledger, registry = evoload.MemoryLedger(), evoload.MemoryRegistry(champion)
    ledger.remember({"retrain": {"until": champion.since.isoformat(), "population": []}})

    def at(day, read, meter=METER, **settings):
        now = METER.start + day * DAY + timedelta(minutes=10)
        return evoload.Site(meter.head(round(read * 24)), evoload.Settings.parse(settings), ledger, registry, now)

    return at


@pytest.mark.parametrize(
    ("late", "label"), [(0, "ridge"), (2, "evoload"), (7, "evoload"), (9, "seasonal_naive (fallback)")]
)
@pytest.mark.parametrize("live", [{}, {"day": "tomorrow"}])
def test_the_champion_serves_the_present_from_readings_up_to_a_week_old(site_at, late, label, live):
    made = site_at(FIT + late, FIT, live=live).forecast(from_now=True)
    assert made.origin == METER.start + (FIT + late + bool(live)) * DAY and len(made.mean) == 24
    assert made.label == ("evoload" if live and not late else label)


@pytest.mark.slow
def test_errors_are_held_to_what_is_expected_at_their_gap(site_at):
    for day in range(FIT, FIT + 21):
        site_at(day, day - 5).forecast(from_now=True)
    found = site_at(FIT + 26, FIT + 21).monitor()
    assert found.status == "ok" and found.gap_factor > 1.2
    assert found.threshold_rmse / found.gap_factor < max(day.rmse for day in found.days)
    tripled = with_load(METER, METER.load * np.where(np.arange(len(METER)) >= (FIT + 15) * 24, 3, 1))
    assert site_at(FIT + 26, FIT + 21, tripled).monitor().status == "drift"


@pytest.mark.slow
def test_weeks_of_the_fallback_are_never_healthy(site_at):
    for day in range(FIT, FIT + 14):
        site_at(day, FIT - 10).forecast(from_now=True)
    stopped = examine(site_at(FIT + 13, FIT - 10))
    assert stopped.assessment.status == "degraded" and "Add newer ones" in stopped.troubles["fallback"]
    caught_up = site_at(FIT + 14, FIT + 14).monitor()
    assert (caught_up.status, caught_up.fallback_share) == ("degraded", 1)
    issued = site_at(0, 1).ledger.forecasts()
    errors = METER.load[issued["timestamp"]].to_numpy() - issued["forecast"]
    assert caught_up.live_rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    for day in range(FIT + 14, FIT + 18):
        site_at(day, day).forecast(from_now=True)
    assert site_at(FIT + 18, FIT + 18).monitor().status == "ok"


def test_reconstructed_forecasts_cannot_make_the_status_ok(site_at):
    found = site_at(FIT + 10, FIT + 10).monitor()
    assert (
        (found.status, found.drift) == ("waiting", False)
        and "becomes ok after 3 days" in found.reason
        and found.live_rmse
    )


@pytest.mark.slow
def test_a_feed_is_stale_when_it_is_later_than_usual_and_its_gap_is_suggested(site_at):
    assert site_at(FIT + 2, FIT).staleness()
    for day in range(FIT, FIT + 3):
        found = site_at(day + 2, day, forecast={"gap": "0h"}).monitor()
    assert "`forecast.gap: 48h`" in found.advice
    assert (
        not site_at(FIT + 5, FIT + 2).staleness()
        and "usually come 2 days late" in site_at(FIT + 6, FIT + 2).staleness()
    )
    day_ahead = site_at(FIT + 4, FIT + 2, live={"day": "tomorrow"}, forecast={"gap": "0h"})
    assert "`forecast.gap: 72h`" in day_ahead.monitor().advice
    assert site_at(FIT + 4, FIT + 2, forecast={"gap": "2d"}).monitor().advice is None


@pytest.mark.slow
def test_a_pause_every_weekend_is_usual_and_one_outage_is_not(site_at):
    for day in (0, 1, 2, 3, 4, 7, 8):
        site_at(FIT + day, FIT + day).forecast()
    assert site_at(FIT + 10.5, FIT + 8).staleness()
    for day in (9, 10, 11, 14):
        site_at(FIT + day, FIT + day).forecast()
    assert not site_at(FIT + 16.5, FIT + 14).staleness()


def test_intervals_that_were_read_already_are_not_recorded(site_at):
    site = site_at(FIT + 0.5, FIT + 0.5)
    assert len(site.forecast(day="today").mean) == 24 and len(site.ledger.forecasts()) == 12


@pytest.mark.slow
def test_plant_left_on_over_a_weekend_is_an_alert_until_it_is_off(site_at):
    weekend = np.isin(np.arange(len(METER)) // 24, [FIT + 3, FIT + 4])
    left_on = with_load(METER, METER.load + 30 * weekend)
    assert examine(site_at(FIT + 8, FIT + 6)).troubles["band"] is None
    found = examine(site := site_at(FIT + 8, FIT + 6, left_on))
    assert "from 2023-04-15T00:00" in found.troubles["band"] and "left on" in found.troubles["band"]
    record_findings(site, found)
    assert examine(site_at(FIT + 11, FIT + 9, left_on)).troubles["band"] is None
    assert examine(site_at(FIT + 8, FIT + 5, left_on, live={"outside_band_after": None})).troubles["band"] is None
