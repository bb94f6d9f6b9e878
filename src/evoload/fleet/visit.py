"""The work on one meter, as a worker does it: fit it, or watch its champion and retrain it. Then forecast."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from evoload.config.settings import Settings
from evoload.errors import IncompatibleModelError
from evoload.fleet.landmarks import Landmarks, landmarks_of, were_replaced
from evoload.fleet.member import Member, fit_member, has_come_of_age
from evoload.fleet.outcome import Outcome
from evoload.fleet.parcel import Parcel
from evoload.fleet.prior import Priors
from evoload.fleet.tested import forecasts_since
from evoload.forecasting.model import Model
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.operations.drift import Assessment, Standing, assess, watched_from
from evoload.operations.error_record import would_have_said
from evoload.operations.retraining import Challenge, challenge
from evoload.progress import silent


@dataclass(frozen=True)
class Serving:
    """A meter's champion, and what the coordinator knows of it."""

    standing: Standing
    outcome: Outcome
    issued: pd.DataFrame
    """The forecasts that it has given."""
    population: tuple[Architecture, ...]
    landmarks: Landmarks = ()


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    forecast: pd.DataFrame
    until: datetime
    """The end of the readings."""
    member: Member | None = None
    """Where the meter was fitted from nothing."""
    assessment: Assessment | None = None
    challenge: Challenge | None = None
    promote: bool = False
    """Whether the challenger gave the forecast, and is to be the champion."""
    landmarks: Landmarks = ()
    tested: pd.DataFrame | None = None
    """The champion's forecasts of readings that have come since the meter's tested forecasts ended."""


@dataclass(frozen=True)
class Visit:
    """It holds all that the work needs, so a worker reads no file."""

    parcel: Parcel
    settings: Settings
    priors: Priors
    serving: Serving | None
    retrain: bool

    def run(self) -> Result:
        meter, settings = self.parcel.read(), self.parcel.settings(self.settings)
        if self.serving is not None and still_suits(self.serving, meter, settings):
            return self._watch(self.serving, meter, settings)
        member = fit_member(meter, self.priors, settings)
        outcome = Outcome.of(self.parcel.name, meter, member)
        return Result(outcome, _forecast(member.model, meter), meter.end, member, landmarks=landmarks_of(meter))

    def _watch(self, serving: Serving, meter: Meter, settings: Settings) -> Result:
        standing, model = serving.standing, serving.standing.model
        if standing.since > meter.end:
            standing = replace(standing, since=model.manifest.fitted_until)
        found = assess(standing, meter, _forecasts(standing, meter, serving.issued), settings.drift)
        made, promote = None, False
        if found.retrain and self.retrain:
            made = challenge(standing, meter, settings, silent, serving.population)
            if made.model is not None and made.won and settings.promotion.approval == "auto":
                model, promote = made.model, True
        before = serving.outcome.tested_until or standing.model.manifest.fitted_until
        tested, until = forecasts_since(standing.model, meter, before)
        outcome = serving.outcome.renewed(meter, model).model_copy(update={"tested_until": until})
        forecast = _forecast(model, meter)
        return Result(outcome, forecast, meter.end, None, found, made, promote, landmarks_of(meter), tested)


def still_suits(serving: Serving, meter: Meter, settings: Settings) -> bool:
    """Not if the site's step, zone or calendar has changed, or if its readings were replaced rather than added to.

    Nor if it began with too little history for a model of its own, and now has enough.
    """
    manifest = serving.standing.model.manifest
    if has_come_of_age(meter, serving.standing.model, settings):
        return False
    if not manifest.frame.suits(meter, settings.forecast):
        return False
    if meter.fingerprint() == manifest.data_hash:
        return True
    replaced = were_replaced(serving.landmarks, meter)
    if meter.end == manifest.fitted_until:  # corrections need no fit, but older history is worth one
        return replaced is False and meter.start.timestamp() >= serving.landmarks[0][0]
    return meter.end > manifest.fitted_until and not replaced


def _forecasts(standing: Standing, meter: Meter, issued: pd.DataFrame) -> pd.DataFrame:
    """Those that were issued, and elsewhere what the champion would have said."""
    said = would_have_said(standing.model, meter, watched_from(standing, meter), meter.end)
    return pd.concat([issued, said[~said["timestamp"].isin(issued["timestamp"])]], ignore_index=True)


def _forecast(model: Model, meter: Meter) -> pd.DataFrame:
    table = model.forecast(meter)
    if not np.isfinite(table.select_dtypes("number")).all(axis=None):
        raise IncompatibleModelError("Its model gives forecasts that are not numbers. Check it with `evoload inspect`.")
    return table
