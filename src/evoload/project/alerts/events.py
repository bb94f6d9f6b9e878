"""Making a decision or a trouble known: in the ledger, and at the webhook."""

import json
import sys
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from evoload.core.errors import EvoloadError, LedgerError, SettingsError
from evoload.core.files import make_folder, write_text
from evoload.core.wording import without_logins
from evoload.project.alerts.webhook import send_pending, webhook_of
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.site.stores.ledger import Ledger

LAST_SUCCESS = "last success"
_LONGEST_RUN_HOURS = 24
CLEARED = {
    "band": "The readings are back inside the forecast's band.",
    "champion": "The registry's champion serves again.",
    "disk": "The project can be written to again.",
    "edit": "No edit of params.yaml waits for a retrain any more.",
    "excess": "The last whole month is no longer clearly over what was expected.",
    "fallback": "The champion forecasts again, in place of the fallback.",
    "held": "No file is held back any more.",
    "overdue forecast": "Forecasts are being made again.",
    "overdue monitor": "The monitor runs on time again.",
    "peak": "The load is no longer likely to pass `live.peak_limit`.",
    "pretrained": "The champion forecasts with all of its members again.",
    "publish": "Forecasts reach the broker again.",
    "registry": "The registry answers with a champion again.",
    "set_aside": "No reading of the last week is set aside any more.",
    "settings": "params.yaml is right again, and is in use.",
    "source readings": "The source of readings works again.",
    "source weather": "The source of weather works again.",
    "stale": "Readings are arriving again.",
    "unreadable": "data/raw and the arrivals store can be read again.",
    "weather": "There is weather for the horizon again.",
    "worse": "The live error is back within its first limit, or a new champion serves.",
}
"""What is said when each trouble ends. docs/architecture.md shows how to add a kind."""


class ProjectLedger(Ledger):
    """A project's ledger, whose events also go to its webhook."""

    def __init__(self, project: Project) -> None:
        super().__init__(project.ledger)
        self._project = project

    def add_event(self, kind: str, reason: str, details: Mapping[str, Any], pending: bool = False) -> None:
        announce(self._project, kind, reason, **details)


def announce(project: Project, kind: str, reason: str, **details: Any) -> None:
    """What has been decided stands even if it cannot be told, so a failure here is a warning."""
    with _warning():
        Ledger(project.ledger).add_event(kind, reason, details, pending=bool(webhook_of(project)))
        deliver(project)


def alert(project: Project, name: str, reason: str | None, anew: bool = False, **details: Any) -> None:
    """Announce a trouble once when it begins, and once when it ends.

    Args:
        project: The project.
        name: What the trouble goes by. Its first word is the event's kind.
        reason: What is wrong and what to do about it; None when all is well.
        anew: Whether to announce it though it has begun already, as its cause has changed.
        details: Further facts for the event.
    """
    ledger = Ledger(project.ledger)
    with _warning():
        told = ledger.alerts().get(name)
        if name == "band" and told and reason and told != reason:  # the event has grown
            ledger.reword_alert(name, reason)
        elif (told is None) != (reason is None) or (anew and reason):
            cleared = CLEARED.get(name, f"The {name.partition(' ')[2] or name} works again.")
            if name == "band":
                cleared += f" The alert was: {told}"
            ledger.set_alert(name, reason, cleared, details, bool(webhook_of(project)), anew)
            deliver(project)


@contextmanager
def alerting(project: Project, work: str) -> Iterator[None]:
    """Watch over work that nobody else does: alert if it fails, times out or is killed, and when it works again."""
    job = work.split()[-1]
    find_dead_runs(project)
    try:
        with _running(project, work):
            yield
    except KeyboardInterrupt:
        raise
    except Exception as error:
        alert(project, f"failure {job}", f"The {work} failed. {without_logins(str(error)) or type(error).__name__}")
        raise
    except BaseException:  # how Prefect ends a run at its time limit, or on a signal
        alert(project, f"failure {job}", f"The {work} timed out, or was stopped before its end.")
        raise
    with _warning():
        Ledger(project.ledger).remember({f"{LAST_SUCCESS} {job}": {"time": datetime.now(UTC).isoformat()}})
    alert(project, f"failure {job}", None)
    alert(project, f"overdue {job}", None)


def find_dead_runs(project: Project) -> None:
    """Alert about work that was killed, or hangs. A run's lock dies with its process, and its note does not."""
    from filelock import FileLock, Timeout

    for note in (project.home / "running").glob("*.json"):
        with suppress(OSError, ValueError, KeyError):
            work = json.loads(note.read_bytes())["work"]
            hours = (time.time() - note.stat().st_mtime) / 3600
            try:
                with FileLock(note.with_suffix(".lock"), timeout=0):
                    note.unlink()
                note.with_suffix(".lock").unlink(missing_ok=True)
                reason = f"The {work} was killed before its end, perhaps for want of memory."
            except Timeout:
                if hours < _LONGEST_RUN_HOURS:
                    continue
                reason = f"The {work} has been running for {hours:.0f} hours, and may hang. Stop it."
            alert(project, f"failure {work.split()[-1]}", reason)


def deliver(project: Project) -> None:
    """Send what the webhook has not had yet. One process sends at a time, so that nothing is sent twice."""
    if not (url := webhook_of(project)):
        return
    from filelock import FileLock

    name = project.root.name
    with suppress(SettingsError):
        name = with_good_settings(project)[0].settings.name
    if project.meter is not None:
        name = f"{name}/{project.meter}"
    with suppress(OSError), FileLock(project.home / "webhook.lock", timeout=15):
        if failure := send_pending(Ledger(project.ledger), url, name):
            print(f"  warning: {failure}", file=sys.stderr)


@contextmanager
def _running(project: Project, work: str) -> Iterator[None]:
    from filelock import FileLock

    note = project.home / "running" / f"{uuid.uuid4().hex}.json"
    with ExitStack() as held:
        with suppress(EvoloadError, OSError):  # on a full disk the work goes on unwatched
            make_folder(note.parent)
            held.callback(note.with_suffix(".lock").unlink, missing_ok=True)
            held.enter_context(FileLock(note.with_suffix(".lock"), thread_local=False))
            write_text(note, json.dumps({"work": work}))
            held.callback(note.unlink, missing_ok=True)
        yield


@contextmanager
def _warning() -> Iterator[None]:
    try:
        yield
    except LedgerError as error:
        print(f"  warning: {error}", file=sys.stderr)
