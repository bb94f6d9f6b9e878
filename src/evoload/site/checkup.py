"""The monitor's visit to a site: gather its forecasts, have them judged, and record any change of verdict."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import pandas as pd

from evoload.core.durations import format_gap, parse_duration
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.evaluation.quantiles import LEVELS
from evoload.meter.meter import Meter
from evoload.site.contests import last_weeks, recent_contest
from evoload.site.delays import ARCHIVE_AGE, deliveries_in, gap_advice, note_delivery
from evoload.site.issuing import fallback_trouble, lacks_weather, latest_issued, serves_without_weather
from evoload.site.monitoring.band import outside_band
from evoload.site.monitoring.drift import Assessment, MonitoredModel, assess, cool_down_left, lasting_loss, watched_from
from evoload.site.monitoring.error_record import made_by_fallback, reconstruct_forecasts
from evoload.site.promotion import baseline_takes_over
from evoload.site.protocols import ASSESSMENT
from evoload.site.retraining import monitored_champion, new_gap
from evoload.site.stores.ledger import ISSUED, RECONSTRUCTED

if TYPE_CHECKING:
    from evoload.site.lifecycle import Site

_NO_WEATHER = "There is no weather for the horizon, so forecasts do without. Add some: `evoload add --weather FILE`."

_LOOK_BACK = timedelta(weeks=8)
"""Older readings hardly move a forecast."""


@dataclass(frozen=True)
class Findings:
    """What the monitor found."""

    assessment: Assessment
    scored: dict[str, int]
    """How many intervals were scored on `issued` forecasts, and how many on `reconstructed` ones."""
    troubles: dict[str, str | None]
    """For each kind of trouble, a sentence; None where all is well."""


def examine(site: "Site") -> Findings:
    """Score the champion's forecasts. Only reconstructed forecasts, and when readings came, go into the ledger."""
    meter, settings, ledger = site.meter, site.settings, site.ledger
    champion = monitored_champion(site)
    before = ledger.recall(ASSESSMENT) or {}
    start = watched_from(champion, meter)

    unscored = champion.since
    if before and before["version"] == site.registry.serving()[1]:
        # Whole strides from the same beginning, so that reconstructed forecasts keep their origins from run to run.
        stride = champion.model.manifest.task.stride * meter.step
        unscored += max(0, (min(start, datetime.fromisoformat(before["until"])) - unscored) // stride) * stride
    recorded = ledger.forecasts(unscored).reset_index(drop=True)
    forecasts = _forecasts_to_score(site, recorded, unscored)
    forecasts = forecasts[forecasts["timestamp"] >= start]

    found = assess(champion, meter, forecasts, settings.drift)
    note_delivery(ledger, meter, site.now)
    troubles = {
        "stale": stale_trouble(site),
        **_serving_troubles(site, recorded),
        "band": outside_band(champion.model, meter, forecasts, settings.live.outside_band_after, before.get("until")),
        "worse": lasting_loss(champion, found, settings.drift),
    }
    if troubles["fallback"] and found.status in ("ok", "waiting"):
        found = found.model_copy(update={"status": "degraded", "reason": f"{troubles['fallback']} {found.reason}"})
    if not found.retrain and (why := _why_due_without_drift(site, champion, found)):
        found = found.model_copy(update={"retrain": True, "reason": f"{found.reason} A retrain is due, as {why}."})
    with suppress(SettingsError):  # a task that does not suit the meter is an alert of its own
        found = found.model_copy(update={"advice": gap_advice(meter, settings, site.now, deliveries_in(ledger))})
    read = forecasts[meter.load.reindex(forecasts["timestamp"]).notna().to_numpy()]
    scored = {source: int(count) for source, count in read.groupby("source")["timestamp"].nunique().items()}
    return Findings(found, scored, troubles)


def stale_trouble(site: "Site") -> str | None:
    """A sentence, if the feed has stopped. An archive is no feed."""
    return site.staleness() if site.now - site.meter.end < ARCHIVE_AGE else None


def record_findings(site: "Site", findings: Findings) -> None:
    """Keep the assessment, and add an event if the verdict has changed."""
    found, ledger = findings.assessment, site.ledger
    before = ledger.recall(ASSESSMENT) or {}
    now = found.model_dump(mode="json") | {
        "version": site.registry.serving()[1],
        "until": site.meter.end.isoformat(),
        "scored": findings.scored,
        "alerts": {kind: why for kind, why in findings.troubles.items() if why},
    }
    if any(now[key] != before.get(key) for key in ("status", "retrain")):
        details = {key: now[key] for key in ("version", "retrain", "live_rmse", "expected_rmse")}
        ledger.add_event(found.status, found.reason, details)
    if found.advice and found.advice != before.get("advice") and deliveries_in(ledger).usual_delay:
        ledger.add_event("advice", found.advice, {})
    ledger.remember({ASSESSMENT: now})


def _why_due_without_drift(site: "Site", champion: MonitoredModel, found: Assessment) -> str | None:
    """Why a retrain is due, though the champion's errors may be no larger than they always were."""
    meter, model = site.meter, champion.model
    if site.champion_is_void and found.status != "data_fault":
        return "the champion was fitted on readings that are void"
    if found.status == "data_fault" or cool_down_left(champion, meter, site.settings.drift):
        return None
    if (gap := new_gap(site)) is not None:
        fitted_for = format_gap(model.manifest.task.gap)
        return f"forecasts start {format_gap(gap)} after the readings, and the champion is tested at {fitted_for}"
    is_behind = any(naive < (found.live_rmse or 0.0) for naive in found.baseline_rmse.values())
    if found.live_rmse is None or not (is_behind or serves_without_weather(model, meter)):
        return None
    with suppress(NotEnoughHistoryError):
        weeks = last_weeks(meter, model)
        holdout = max(parse_duration(site.settings.retrain.holdout) // meter.step, 1)
        latest = recent_contest(meter, None, model, len(meter) - holdout)
        takeover = baseline_takes_over(weeks, latest, site.settings.promotion)
        if takeover.passed:
            return f"the {weeks.best_baseline} baseline does clearly better: {takeover.reason}"
    return None


def _forecasts_to_score(site: "Site", recorded: pd.DataFrame, start: datetime) -> pd.DataFrame:
    """What users were given while this champion served, and reconstructed forecasts where it gave none itself."""
    meter = site.meter
    model, version = site.registry.serving()
    is_fallback = made_by_fallback(recorded)
    served = (recorded["version"] == version).fillna(False) | (recorded["version"].isna() & is_fallback)
    issued = recorded[served & (recorded["source"] == ISSUED) & ~_made_from_withdrawn(recorded, meter)]
    own = pd.DatetimeIndex(issued.loc[~is_fallback[issued.index], "timestamp"])
    lacking = meter.load.loc[start:].dropna().index.difference(own)
    made = reconstruct_forecasts(model, meter, start if len(lacking) else meter.end, meter.end, LEVELS)
    made = made[made["timestamp"].isin(lacking)]
    site.ledger.reconstruct(made, version, start)
    return pd.concat([issued, made.assign(source=RECONSTRUCTED)], ignore_index=True) if len(made) else issued


def _made_from_withdrawn(recorded: pd.DataFrame, meter: Meter) -> pd.Series:
    """Which forecasts were issued while readings counted that have been taken back since."""
    found = pd.Series(False, recorded.index)
    for each in meter.withdrawals if len(recorded) else ():
        until = recorded["readings_until"].fillna(recorded["origin"])
        had_them = (until > each.start) & (until < each.end + _LOOK_BACK)
        found |= had_them & (recorded.get("issued_at", each.at) <= each.at)
    return found


def _serving_troubles(site: "Site", recorded: pd.DataFrame) -> dict[str, str | None]:
    """What is amiss with the forecast that users have now; without one, with the horizon that follows the readings."""
    meter = site.meter
    latest = latest_issued(recorded[~_made_from_withdrawn(recorded, meter)], meter, site.now)
    stamps = fallback = None
    if len(latest):
        row = latest.iloc[-1]
        stamps = pd.DatetimeIndex(latest["timestamp"])
        until = meter.end if pd.isna(row.get("readings_until")) else row["readings_until"]
        fallback = fallback_trouble(row["model"], until, row["origin"], meter)
    weather = _NO_WEATHER if lacks_weather(site.registry.serving()[0], meter, stamps) else None
    return {"weather": weather, "fallback": fallback}
