"""Versions are compared on one period, which none was fitted on."""

from support import office

import evoload
from evoload.site.comparing import compare_versions


def test_the_period_begins_after_the_newest_fit_that_leaves_readings_to_score():
    meter = office(60)
    old, tested, final = (evoload.fit(meter.head(24 * days), model="ridge", workers=1) for days in (30, 50, 60))
    hourly = evoload.fit(meter.head(24 * 30), "1h", model="ridge", workers=1)
    found = compare_versions(meter, final, {1: [old], 2: [final, tested], 3: [final], 4: [hourly]})
    assert (found.start, found.end, list(found.rmse)) == (meter.load.index[24 * 50], meter.end, [1, 2])
    assert found.rmse[2] == compare_versions(meter, final, {2: [tested]}).rmse[2] != found.rmse[1]
    assert compare_versions(meter, final, {3: [final]}) is None
