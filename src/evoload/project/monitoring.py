"""The monitor: the ledger joined to the readings, and judged for drift."""

from datetime import UTC, datetime

import pandas as pd

from evoload.config.live import DriftSettings
from evoload.durations import DAY
from evoload.forecasting.model import load
from evoload.meter.meter import Meter
from evoload.meter.quality import KINDS, find_flags
from evoload.operations.drift import Assessment, Standing, assess, watched_from
from evoload.operations.error_record import ErrorRecord, record_of, would_have_said
from evoload.operations.ledger import ISSUED, RECONSTRUCTED, Ledger
from evoload.operations.registry import RECORD
from evoload.operations.thresholds import SHORT_DAYS
from evoload.project.champion import Champion
from evoload.project.decisions import alert, announce, deliver
from evoload.project.edits import settings_digest
from evoload.project.layout import Project
from evoload.project.live import ARCHIVE_AGE, LAST_GOOD, LiveSite, lacks_weather
from evoload.project.watchdog import watch

LAST_RETRAIN = "retrain"
_NO_WEATHER = "There is no weather for the horizon, so forecasts do without. Add some: `evoload add --weather FILE`."


def standing_of(project: Project, champion: Champion, meter: Meter) -> Standing:
    """The champion with its out-of-sample errors. Those of a pipeline's model are its twin's, where it was held out."""
    model, folder = champion.model, champion.folder
    until = model.manifest.fitted_until
    if folder is not None and (folder / RECORD).is_file():
        record = ErrorRecord.model_validate_json((folder / RECORD).read_bytes())
    else:
        twin = model if folder is None else load(folder / "holdout")
        record = record_of(twin, meter, twin.manifest.fitted_until, until)
    last = Ledger(project.ledger).recall(LAST_RETRAIN)
    tried = datetime.fromisoformat(last["until"]) if last else until
    return Standing(model, record, max(until, tried) if tried <= meter.end else until)


def monitor(project: Project) -> Assessment:
    """Score the champion's live error. A change of verdict goes to the ledger and the webhook."""
    site = LiveSite(project)
    meter, champion, before = site.meter(), site.champion(), site.ledger.last_assessment() or {}
    project, troubles = site.project, site.troubles()
    standing = standing_of(project, champion, meter)
    start = watched_from(standing, meter)
    if before and before["version"] == champion.version:
        unscored = min(start, datetime.fromisoformat(before["until"]))
    else:
        unscored = standing.since
    forecasts = _complete_forecasts(site.ledger, champion, meter, standing.since, unscored)
    forecasts = forecasts[forecasts["timestamp"] >= start]
    found = assess(standing, meter, forecasts, project.settings.drift)
    found = _with_retrain_settled(found, site)
    stopped = site.staleness(meter) if datetime.now(UTC) - meter.end < ARCHIVE_AGE else None
    blind = _NO_WEATHER if lacks_weather(champion.model, meter) else None
    troubles |= {"edit": site.edits().describe(), "stale": stopped, "weather": blind}
    troubles["worse"] = _lasting_loss(standing, found, project.settings.drift)
    alerts = {kind: why for kind, why in troubles.items() if why}
    sources = forecasts[forecasts["timestamp"].isin(meter.load.dropna().index)].groupby("source")["timestamp"].nunique()
    facts = {"version": champion.version, "until": meter.end.isoformat(), "alerts": alerts}
    now = found.model_dump(mode="json") | facts | {"scored": {name: int(count) for name, count in sources.items()}}
    if any(now[key] != before.get(key) for key in ("status", "retrain")):
        details = {key: now[key] for key in ("version", "retrain", "live_rmse", "expected_rmse")}
        announce(project, found.status, found.reason, **details)
    for kind, why in troubles.items():
        alert(project, kind, why, version=champion.version)
    watch(project, meter.timezone, running="monitor")
    site.ledger.remember({"assessment": now})
    site.ledger.compact(meter.end)
    deliver(project)
    return found


def _with_retrain_settled(found: Assessment, site: LiveSite) -> Assessment:
    """A retrain cannot run on a params.yaml with a mistake, and is due at once where no champion is left."""
    if site.project.params is not None:
        held = " No retrain starts until params.yaml is corrected." * found.retrain
        return found.model_copy(update={"retrain": False, "reason": found.reason + held})
    last = site.ledger.recall(LAST_RETRAIN) or {}
    is_waiting = site.project.settings.promotion.approval == "manual" and site.champion().version is None
    is_waiting &= last.get("settings") == settings_digest(site.project.settings)
    if site.needs_a_champion() and not is_waiting and found.status != "data_fault":
        return found.model_copy(update={"retrain": True, "reason": f"A retrain is due. {site.champion().trouble}"})
    return found


def _lasting_loss(standing: Standing, found: Assessment, rule: DriftSettings) -> str | None:
    """The limits widen once a retrain has seen a rise in error. That ends the retrains, and must not hide the rise."""
    first = standing.thresholds(standing.record.days, rule)
    if found.status != "ok" or found.live_rmse is None or found.live_rmse <= first.rmse[SHORT_DAYS]:
        return None
    return (
        f"Live RMSE is {found.live_rmse:.4g} kW, against {first.expected:.4g} kW when this champion was made, and "
        "retraining has not brought it back. Look at the meter and the site, or approve a waiting challenger."
    )


def _complete_forecasts(
    ledger: Ledger, champion: Champion, meter: Meter, since: datetime, start: datetime
) -> pd.DataFrame:
    """The champion's forecasts from `start`: those it issued, and elsewhere what it would have said.

    One issued without its weather is worked out again too, as the expected error was measured with weather.
    """
    model = champion.model
    stride = min(model.manifest.frame.horizon, DAY)
    start = since + max(0, (start - since) // stride) * stride  # the same origins at every run
    table = ledger.forecasts(start)
    table["model"] = table["model"].astype(str).str.removesuffix(LAST_GOOD)
    own = (table["version"] == champion.version).fillna(False) & (table["model"] == model.name)
    issued = table[own & (table["source"] == ISSUED) & ~table["without_weather"]]
    said = would_have_said(model, meter, start, meter.end)
    said = said[~said["timestamp"].isin(issued["timestamp"]) & said["timestamp"].isin(meter.load.dropna().index)]
    ledger.reconstruct(said, champion.version, start)
    return pd.concat([issued, said.assign(source=RECONSTRUCTED)], ignore_index=True) if len(said) else issued


def joined(project: Project, since: datetime | None = None) -> pd.DataFrame:
    """The ledger's forecasts, each beside the reading as it stands now and that reading's `flag`."""
    site = LiveSite(project)
    meter, table = site.meter(), site.ledger.forecasts(since)
    flags = pd.Series(find_flags(meter), meter.load.index).map(dict(enumerate(KINDS)))
    stamps = pd.DatetimeIndex(table["timestamp"])
    return table.assign(actual=meter.load.reindex(stamps).to_numpy(), flag=flags.reindex(stamps).fillna("").to_numpy())
