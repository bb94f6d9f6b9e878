"""The one rule of promotion, and what becomes of its verdict. Each forecast here misses by a stated amount."""

from datetime import timedelta

import numpy as np
import pytest
from sites import baseline, sites_of
from support import history_of, office

import evoload
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import BASELINES
from evoload.features.windows import whole_horizon
from evoload.site.outcomes import AwaitsApproval, Keep, NotPromoted, Promote, Promoted, Undecided
from evoload.site.promotion import Candidate

METER = office(40)
WINDOWS = whole_horizon(history_of(METER), 24 * np.arange(20, 40))
NAIVE = baseline(METER.head(20 * 24))


def model(days, name="evoload", **task):
    """One that claims to be fitted on so many days of readings."""
    facts = {"name": name, "fitted_until": METER.start + timedelta(days=days)}
    facts["task"] = NAIVE.manifest.task.model_copy(update=task)
    return evoload.Model(NAIVE.manifest.model_copy(update=facts), NAIVE.files)


def candidate(error, champion=None, *, refitted_on=None, pinball=None, on_trust=False, **task):
    """Every baseline misses by 1 kW."""
    errors = dict.fromkeys(BASELINES, 1.0) | {"evoload": error} | ({"champion": champion} if champion else {})
    forecasts = {name: WINDOWS.actual + each for name, each in errors.items()}
    contest = Backtest(WINDOWS, WINDOWS.actual, forecasts, pinball=pinball or {})
    return Candidate(model(refitted_on or 20, **task), model(20, **task), "a test", contest, on_trust=on_trust)


def site_with(champion, **settings):
    return sites_of(champion, **settings)(METER)


@pytest.mark.parametrize(
    ("offered", "champion_days", "verdict"),
    [
        pytest.param(candidate(0.4, 0.5), 20, Promote, id="better"),
        pytest.param(candidate(0.499, 0.5), 20, Keep, id="under the least gain"),
        pytest.param(candidate(0.502, 0.5, refitted_on=40), 30, Promote, id="a draw, with newer data"),
        pytest.param(candidate(0.502, 0.5, refitted_on=40), 40, Keep, id="a draw, on the same data"),
        pytest.param(candidate(0.52, 0.5, refitted_on=40), 30, Keep, id="worse, with newer data"),
        pytest.param(candidate(0.48, 0.5, refitted_on=40), 41, Keep, id="a small gain on readings rolled back"),
        pytest.param(candidate(0.4, 0.5, refitted_on=40), 41, Promote, id="a clear gain on readings rolled back"),
        pytest.param(candidate(0.52, 0.5, timezone="UTC"), 20, Promote, id="a small loss, for the present zone"),
        pytest.param(candidate(0.6, 0.5, timezone="UTC"), 20, Keep, id="a clear loss, for the present zone"),
        pytest.param(candidate(1.2, 0.5, refitted_on=40), 20, Keep, id="no skill"),
        pytest.param(candidate(1.2, 3), 20, Keep, id="a short contest lets no baseline in"),
        pytest.param(candidate(np.inf, 0.5), 20, Keep, id="not finite"),
        pytest.param(candidate(0.5, np.inf), 20, Promote, id="the champion is not finite"),
        pytest.param(candidate(0.4), 40, Undecided, id="the champion has seen the period"),
        pytest.param(candidate(0.4, horizon_steps=12), 40, Promote, id="another horizon"),
        pytest.param(Candidate(model(40), model(40), "a test", None), 20, Promote, id="no contest"),
        pytest.param(Candidate(model(40), model(40), "a test", None), 41, Keep, id="no contest, and rolled back"),
    ],
)
def test_the_verdict(offered, champion_days, verdict):
    decision = site_with(model(champion_days)).consider(offered)
    assert type(decision.verdict) is verdict and decision.candidate is offered


@pytest.mark.parametrize(
    ("error", "pinball", "verdict"), [(0.49, 1.3, Keep), (0.3, 1.3, Promote), (0.499, 0.8, Promote), (0.499, 1, Keep)]
)
def test_the_bands_count_in_a_close_contest(error, pinball, verdict):
    offered = candidate(error, 0.5, pinball={"evoload": pinball, "champion": 1})
    assert type(site_with(model(20)).consider(offered).verdict) is verdict


@pytest.mark.parametrize(
    ("offered", "champion"),
    [(candidate(1.05), None), (candidate(2, on_trust=True), None), (candidate(1.2, 1.1, refitted_on=40), model(20))],
    ids=["a first model", "clearly worse, on trust", "the champion loses too"],
)
def test_a_baseline_serves_where_no_model_beats_it(offered, champion):
    site = site_with(champion)
    decision = site.consider(offered)
    assert decision.displaced.candidate is offered and not decision.displaced.won
    assert site.conclude(site.register(decision)).promoted and site.forecast().label in BASELINES
    assert site.registry.serving()[0].manifest.fitted_until == offered.model.manifest.fitted_until


def test_a_first_model_on_trust_serves_though_it_is_a_little_worse():
    decision = site_with(None).consider(candidate(1.05, on_trust=True))
    assert decision.won and decision.displaced is None


@pytest.mark.parametrize(("champion", "outcome", "serves"), [(None, Promoted, 1), (model(20), AwaitsApproval, 1)])
def test_with_manual_approval_only_a_first_model_is_promoted_unasked(champion, outcome, serves):
    site = site_with(champion, promotion={"approval": "manual"})
    assert type(site.conclude(site.register(site.consider(candidate(0.4, 0.5))))) is outcome
    assert site.registry.alias() == serves


def test_a_verdict_lapses_if_another_version_is_promoted_meanwhile():
    site = site_with(model(20))
    first, second = (site.register(site.consider(candidate(0.4, 0.5))) for _ in range(2))
    assert site.conclude(second).promoted
    late = site.conclude(first)
    assert isinstance(late, NotPromoted) and "meanwhile" in late.reason
    assert site.conclude(second).promoted and site.registry.alias() == 3  # as after a crash
    assert [kind for kind, *_ in site.ledger.events] == ["promotion", "kept", "promotion"]
