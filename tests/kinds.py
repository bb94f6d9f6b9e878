"""Every kind of model, fitted on one office. A contract test imports `any_model`, and runs once for each kind."""

from functools import cache

import pandas as pd
import pytest
from support import PRETRAINED, TINY, office, with_load

import evoload
from evoload.core.progress import silent
from evoload.models.pretrained.member import PretrainedMember
from evoload.models.pretrained.weights import fetch
from evoload.training.fitting import Baseline, fit_model

WORKING_KW, IDLE_KW = 50, 20
HOLIDAYS = ("2023-01-02", "2023-04-07", "2023-04-10", "2023-05-01", "2023-05-08", "2023-05-29")
FITTED_UNTIL = "2023-04-26"


def _office_that_keeps_holidays():
    meter = office(154)
    local = meter.load.index.tz_convert(meter.timezone)
    shut = pd.Index(local.strftime("%Y-%m-%d")).isin(HOLIDAYS) & (local.hour >= 8) & (local.hour < 18)
    return with_load(meter, meter.load - (WORKING_KW - IDLE_KW) * shut)


OFFICE = _office_that_keeps_holidays()
"""In London, from 2 January to 4 June 2023. It works from 08:00 to 18:00."""

EVERY_KIND = {
    "blend": TINY,
    "named": {"model": {"name": "ridge"}},
    "named, with no calendar": {"model": {"name": "linear", "inputs": ["time_of_day", "last_week"], "lags": [1]}},
    "long range": {"forecast": {"horizon": "30d"}},
    "baseline": {},
    "long-range baseline": {"forecast": {"horizon": "30d"}},
    "with Chronos-2": TINY,
}
"""The blocks of params.yaml for each. The first four need nothing else, so they suit a replay or a fleet too."""


@cache
def model_of(kind):
    """Fitted on OFFICE until FITTED_UNTIL, once for each process."""
    if kind == "with Chronos-2":  # the tiny network is random, so validation would give it no weight
        blend = model_of("blend")
        member = PretrainedMember(source=fetch(str(PRETRAINED / "tiny")), weight=0.05, validation_rmse=20)
        return evoload.Model(blend.manifest.model_copy(update={"pretrained": member}), blend.files)
    start = Baseline("of this test", "seasonal_naive") if kind.endswith("baseline") else None
    return fit_model(OFFICE.until(FITTED_UNTIL), evoload.Settings.parse(EVERY_KIND[kind]), silent, start_from=start)


@pytest.fixture(params=[pytest.param(kind, marks=pytest.mark.slow) for kind in EVERY_KIND])
def any_model(request):
    return model_of(request.param)
