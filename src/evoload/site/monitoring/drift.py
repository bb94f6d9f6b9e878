"""Whether the champion still forecasts as well as it did, and whether a retrain is due. Pure, with its reason."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.core.config.live import DriftSettings
from evoload.core.durations import DAY, format_duration, parse_duration
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import rmse
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import DEAD, GAP, GOOD, KINDS, STUCK
from evoload.models.model import Model
from evoload.site.monitoring.error_record import ErrorDay, ErrorRecord, baseline_rmse, record_of, scored_rows
from evoload.site.monitoring.expectation import Scored, with_expected_errors
from evoload.site.monitoring.thresholds import SHORT_DAYS, Breach, Thresholds, learn_thresholds

WATCHED_DAYS = 28
"""The monitor looks back this far at most."""
_SECOND_LOOK = timedelta(days=14)
"""After this long, a baseline is challenged again, and so is a model that saw only the start of a change."""
_UNSETTLED_DAYS = 7
"""A change that shows in this many days before a retrain had only just begun."""
_MUCH_FALLBACK = 0.25
"""With this share of the latest forecasts from the fallback, the service is degraded."""
_FAR_BEYOND = 1.5
"""Errors across a gap, or without weather, come in long spells. At this multiple of a limit, they are `degraded`."""

_LATE_OR_BLIND = (
    "Forecasts from late readings, or without weather, were far off for days, though the model is sound with its usual "
    "inputs"
)

Status = Literal["ok", "waiting", "drift", "data_fault", "degraded"]


@dataclass(frozen=True)
class MonitoredModel:
    """A champion, and what is known of it.

    Attributes:
        model: The champion.
        record: Out-of-sample errors from before it served.
        since: The end of the readings at the last attempt to retrain; without one, the end of those it was fitted on.
    """

    model: Model
    record: ErrorRecord
    since: datetime

    def reference(self, meter: Meter) -> ErrorRecord:
        """Gather the errors that live ones are compared with. What a retrain has seen is not news.

        Args:
            meter: The readings so far.

        Returns:
            The record, and the model's own errors from there to `since`.
        """
        start = max([self.model.manifest.fitted_until, *(day.end for day in self.record.days[-1:])])
        return self.record.followed_by(record_of(self.model, meter, start, self.since))

    def thresholds(self, reference: Sequence[ErrorDay], rule: DriftSettings) -> Thresholds:
        """Work out how large a live error counts as drift.

        Args:
            reference: The days of errors to compare with.
            rule: The drift settings.

        Returns:
            The limits.
        """
        validation = self.model.manifest.validation[self.model.name]["rmse"] or 0.0
        return learn_thresholds(reference, validation, rule.min_rise)


class Assessment(BaseModel, frozen=True):
    """Errors are in kW. The live ones cover the window that shows drift, or else the whole watched stretch."""

    status: Status
    drift: bool
    retrain: bool
    reason: str
    live_rmse: float | None = None
    expected_rmse: float | None = None
    threshold_rmse: float | None = None
    live_bias: float | None = None
    baseline_rmse: dict[str, float] = {}
    days: list[ErrorDay] = []
    gap_factor: float = 1.0
    """By how much the expected error and the threshold were raised for the forecasts' gaps and missing weather."""
    fallback_share: float = 0.0
    """Of the issued forecasts that were scored."""
    advice: str | None = None
    """A setting that would suit the feed better."""


def watched_from(monitored: MonitoredModel, meter: Meter) -> pd.Timestamp:
    """The start of the stretch whose forecasts `assess` needs."""
    earliest = meter.load.index[max(len(meter) - WATCHED_DAYS * (DAY // meter.step), 0)]
    return max(earliest, pd.Timestamp(monitored.since).tz_convert("UTC"))


def meter_fault(meter: Meter) -> str | None:
    """A sentence, if the meter is dead or stuck at its end, or has given no sound reading for a day."""
    flags = meter.flags
    good = np.flatnonzero(flags == GOOD)
    began = int(good[-1]) + 1 if len(good) else 0
    faulty = flags[began:][flags[began:] != GAP]
    if np.isin(faulty, (DEAD, STUCK)).any():
        what = f"has been {KINDS[faulty[np.isin(faulty, (DEAD, STUCK))][-1]]}"
    elif len(meter) - began >= max(DAY // meter.step, 2):
        what = "has given no sound reading"
    else:
        return None
    since = _local(meter.load.index[began], meter)
    return f"The meter {what} since {since}, so nothing is retrained until its readings are sound again."


def assess(monitored: MonitoredModel, meter: Meter, forecasts: pd.DataFrame, rule: DriftSettings) -> Assessment:
    """Judge `forecasts` (`origin, timestamp, forecast, model`) against the readings that have come for them.

    Each is held to what is expected at its own gap and leads. Drift is sought in the model's own forecasts, issued or
    reconstructed. Only issued ones, the fallback's among them, can show that all is well.
    """
    flags, model = meter.flags, monitored.model
    rows = with_expected_errors(model, scored_rows(meter, forecasts, flags, fallbacks=True, task=model.manifest.task))
    rows = rows[rows["target"] >= meter.position(watched_from(monitored, meter))]
    own, given = Scored.of(rows[~rows["fallback"]], meter), Scored.of(rows[rows["issued"]], meter)
    reference = monitored.reference(meter).days
    limits, fault = monitored.thresholds(reference, rule), meter_fault(meter)
    breaches = [] if fault else limits.breaches(own.as_usual)
    # A breach by forecasts from late readings, or without weather, is drift only if the usual inputs give one too.
    doubtful = [breach for breach in breaches if own.is_unusual(breach)]
    if doubtful and not limits.breaches(record_of(model, meter, watched_from(monitored, meter), meter.end).days):
        breaches = [breach for breach in breaches if not own.is_unusual(breach)]
    else:
        doubtful = []
    breach = max(breaches, key=lambda b: (b.measure != "jitter", abs(b.value) / b.limit), default=None)
    shown = given if not breach and (len(given.days) >= SHORT_DAYS or given.fallback_share()) else own
    rows, factor = _within(breach, own.rows, meter) if breach else shown.rows, shown.factor(breach)
    live = rmse(rows["actual"].to_numpy(), rows["forecast"].to_numpy()) if len(rows) else None
    threshold = limits.rmse[SHORT_DAYS]
    if breach and breach.measure == "RMSE":
        live, threshold = breach.value * factor, breach.limit

    status: Status
    if fault:
        status, retrain, reason = "data_fault", False, fault
    elif breach:
        wait = cool_down_left(monitored, meter, rule)
        status, retrain, reason = "drift", not wait, _describe(breach, limits, meter, factor)
        reason += f"; a retrain waits {wait / DAY:.1f} more days for the cool-down." if wait else "."
    else:
        status, reason = _without_drift(given, shown, live or 0.0, limits.expected * factor)
        if status == "ok" and any(abs(each.value) > _FAR_BEYOND * each.limit for each in doubtful):
            status, reason = "degraded", _LATE_OR_BLIND + reason.removeprefix("No drift")
        due = _why_due(monitored, meter, reference, rule)
        retrain, reason = bool(due), reason + (f"; a retrain is due, as {due}." if due else ".")
    return Assessment(
        status=status,
        drift=breach is not None,
        retrain=retrain,
        reason=reason,
        live_rmse=live,
        expected_rmse=limits.expected * factor,
        threshold_rmse=threshold * factor,
        live_bias=float((rows["actual"] - rows["forecast"]).mean()) if len(rows) else None,
        baseline_rmse=baseline_rmse(model, meter, rows),
        days=list(shown.days),
        gap_factor=factor,
        fallback_share=given.fallback_share(),
    )


def _without_drift(given: Scored, shown: Scored, live: float, expected: float) -> tuple[Status, str]:
    figures = f"RMSE is {live:.4g} kW over {len(shown.days)} days, and {expected:.4g} kW is expected"
    if shown.is_unusual():
        figures += " at those forecasts' gaps and with their weather"
    if given.fallback_share(lately=True) >= _MUCH_FALLBACK:
        share = f"{given.fallback_share():.0%}"
        return "degraded", f"The fallback, and not the champion, gave {share} of the forecasts issued: {figures}"
    if len(given.days) >= SHORT_DAYS:
        return "ok", f"No drift: {figures}"
    if len(shown.days) < SHORT_DAYS:
        return "waiting", f"Drift is judged on {SHORT_DAYS} days of new readings, and there are {len(shown.days)}"
    return "waiting", (
        f"No drift in what the champion would have forecast: {figures}. The status becomes ok after "
        f"{SHORT_DAYS} days of issued forecasts, and there are {len(given.days)}"
    )


def lasting_loss(monitored: MonitoredModel, found: Assessment, rule: DriftSettings) -> str | None:
    """A sentence, if the error stays above the champion's first limit.

    The limits widen once a retrain has seen a rise in error. That ends the retrains, and must not hide the rise.
    """
    is_judged = found.status in ("ok", "waiting") and len(found.days) >= SHORT_DAYS and not found.fallback_share
    if not is_judged or found.live_rmse is None:
        return None
    first = monitored.thresholds(monitored.record.days, rule)
    if found.live_rmse <= first.rmse[SHORT_DAYS] * found.gap_factor:
        return None
    return (
        f"Live RMSE is {found.live_rmse:.4g} kW, against {first.expected * found.gap_factor:.4g} kW when this champion "
        "was made, and retraining has not brought it back. Look at the meter and the site, or approve a waiting "
        "challenger."
    )


def _within(breach: Breach, rows: pd.DataFrame, meter: Meter) -> pd.DataFrame:
    first, last = (meter.position(breach.days[at].end) for at in (0, -1))
    return rows[rows["target"].between(first - DAY // meter.step, last - 1)]


def _describe(breach: Breach, limits: Thresholds, meter: Meter, factor: float) -> str:
    measure = "the error's change from step to step" if breach.measure == "jitter" else breach.measure
    return (
        f"Drift: {measure} was {breach.value * factor:.4g} kW over the {len(breach.days)} days to "
        f"{_local(breach.days[-1].end, meter)}, beyond the limit of {breach.limit * factor:.4g} kW, where an RMSE of "
        f"{limits.expected * factor:.4g} kW is expected"
    )


def cool_down_left(monitored: MonitoredModel, meter: Meter, rule: DriftSettings) -> timedelta:
    if monitored.since <= monitored.model.manifest.fitted_until:  # there has been no retrain to cool down from
        return timedelta(0)
    return max(monitored.since + parse_duration(rule.cool_down) - meter.end, timedelta(0))


def _why_due(monitored: MonitoredModel, meter: Meter, reference: Sequence[ErrorDay], rule: DriftSettings) -> str | None:
    """The reason to retrain without drift, if there is one."""
    if rule.max_age is None or cool_down_left(monitored, meter, rule):
        return None
    age = meter.end - monitored.since
    passed = f"{age / DAY:.0f} days of readings have come since the last training"
    if age >= parse_duration(rule.max_age):
        return f"{passed}, and the maximum age is {rule.max_age}"
    if age < _SECOND_LOOK:
        return None
    if monitored.model.name in ALL_BASELINES:
        return f"{passed}, and a baseline is challenged every {format_duration(_SECOND_LOOK)}"
    # A retrain that answers drift has only the first days of the change to learn from.
    if monitored.thresholds(reference[:-_UNSETTLED_DAYS], rule).breaches(reference[-_UNSETTLED_DAYS:]):
        return f"{passed}, which saw only the start of a change"
    return None


def _local(moment: datetime, meter: Meter) -> str:
    return f"{pd.Timestamp(moment).tz_convert(meter.timezone):%Y-%m-%d %H:%M}"
