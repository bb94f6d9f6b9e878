"""What a fleet tells its webhook. One event names all the meters that it is about, as there may be thousands."""

from collections.abc import Mapping
from typing import Any

from evoload.core.wording import counted, listed
from evoload.project.alerts.events import announce
from evoload.project.layout import Project
from evoload.site.stores.ledger import Ledger

_TOLD = "troubled meters"
_TROUBLES = {
    "drifted": ("drift", "Drift"),
    "data_faults": ("data_fault", "A fault in the readings"),
    "failed": ("failure", "A failure to forecast"),
}
"""For each list of meters in a run's result: the kind of its event, and the trouble in words."""
_ALERTS = {
    "band": "A spell far outside the forecast's band",
    "excess": "A month clearly over what was expected",
    "fallback": "A forecast by the fallback",
    "peak": "A likely passing of the limit",
    "stale": "A stop in the readings",
    "weather": "A lack of weather for the horizon",
    "worse": "A lasting rise of the error",
}


def announce_run(fleet: Project, result: Mapping[str, Any]) -> None:
    """Announce the meters whose trouble began or ended in this run, and its retrains."""
    ledger = Ledger(fleet.ledger)
    told = ledger.recall(_TOLD) or {}
    names = {key: list(result[key]) for key in _TROUBLES} | {kind: result["alerts"].get(kind, []) for kind in _ALERTS}
    for key, (kind, trouble) in (_TROUBLES | {kind: (kind, trouble) for kind, trouble in _ALERTS.items()}).items():
        before, now = set(told.get(key, ())), set(names[key])
        if began := sorted(now - before):
            announce(fleet, kind, f"{trouble} was found at {listed(began)}. fleet.html says more.", meters=began)
        if ended := sorted(before - now):
            announce(fleet, "cleared", f"{trouble} has ended at {listed(ended)}.", meters=ended)
    ledger.remember({_TOLD: names})
    if retrained := result["retrained"]:
        reason = f"Retrained {counted(retrained, 'meter')}, and promoted {counted(result['promoted'], 'new model')}."
        announce(fleet, "retrained", reason, retrained=retrained, promoted=result["promoted"])
