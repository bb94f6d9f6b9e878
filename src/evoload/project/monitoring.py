"""A project's monitor: its site's, and the alerts that only a project has."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import pandas as pd

from evoload.analysis.energy.expected import excess_alert
from evoload.core.errors import NoChampionError
from evoload.meter.intake import set_aside_trouble
from evoload.meter.screen.suspicion import KINDS
from evoload.project.alerts.events import alert, deliver
from evoload.project.alerts.watchdog import watch
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.locks import alias_lock
from evoload.project.models.edits import has_been_trained
from evoload.project.models.promoting import announce_champion
from evoload.registry.lookup import MOVED_OUTSIDE
from evoload.site.checkup import examine, record_findings
from evoload.site.monitoring.drift import Assessment

_EVENTS_SEARCHED = 1000


def monitor(project: Project) -> Assessment:
    """Score the champion's live error, and raise or clear alerts. Both go to the ledger and the webhook."""
    return monitor_site(LiveSite(project))


def monitor_site(live: LiveSite) -> Assessment:
    """Do as `monitor` does, with readings and a champion that may be loaded already."""
    site = live.site()
    findings = examine(site)
    project = live.project  # with the last good settings, if params.yaml has a mistake
    troubles = live.troubles() | {"edit": live.edits().describe(), "excess": excess_alert(site)} | findings.troubles
    if not troubles["stale"] and site.staleness():  # an archive raises no alert, and clears none
        del troubles["stale"]
    found = _with_retrain_settled(findings.assessment, live)
    record_findings(site, replace(findings, assessment=found, troubles=troubles))
    for kind, why in troubles.items():
        alert(project, kind, why, version=live.champion().version)
    _record_outside_move(live)
    watch(project, site.meter.timezone, running="monitor")
    live.ledger.compact(site.meter.end)
    deliver(project)
    return found


def reconsider(project: Project) -> Assessment | None:
    """Bring the verdict and the alerts up to date with what the user has said of some readings. None with no model."""
    try:
        return monitor(project)
    except NoChampionError:
        alert(project, "set_aside", set_aside_trouble(LiveSite(project).meter()))
        return None


def _record_outside_move(live: LiveSite) -> None:
    """Record a change of champion that was made in MLflow. While evoload is promoting one, it records that itself."""
    with suppress(TimeoutError), alias_lock(live.project, wait=False):
        champion, events = live.champion(), live.ledger.events(_EVENTS_SEARCHED)
        last = next((each.details.get("version") for each in events if each.kind in ("promotion", "rollback")), None)
        if not champion.trouble and last not in (None, champion.version):
            assert champion.version is not None  # a champion without trouble is a registered one
            announce_champion(live.project, champion.version, last, MOVED_OUTSIDE)


def _with_retrain_settled(found: Assessment, live: LiveSite) -> Assessment:
    """A retrain cannot run on a params.yaml with a mistake, and is due at once where no champion is left."""
    project = live.project
    champion = live.champion()
    if project.params is not None:
        held = " No retrain starts until params.yaml is corrected." if found.retrain else ""
        return found.model_copy(update={"retrain": False, "reason": found.reason + held})
    is_waiting = project.settings.promotion.approval == "manual" and champion.version is None
    if live.needs_a_champion() and not (is_waiting and has_been_trained(project)) and found.status != "data_fault":
        return found.model_copy(update={"retrain": True, "reason": f"A retrain is due. {champion.trouble}"})
    return found


def joined(site: LiveSite, since: datetime | None = None) -> pd.DataFrame:
    """The ledger's forecasts, each beside the reading as it stands now and that reading's `flag`."""
    meter = site.meter()
    table = site.ledger.forecasts(since)
    flags = pd.Series(meter.flags, meter.load.index).map(dict(enumerate(KINDS)))
    stamps = pd.DatetimeIndex(table["timestamp"])
    until = table.pop("readings_until")
    actual = meter.load.reindex(stamps).to_numpy()
    flag = flags.reindex(stamps).fillna("").to_numpy()
    return table.assign(actual=actual, flag=flag, readings_until=until)
