"""Watching the watchers: whether the scheduled forecast and monitor still run."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from evoload.core.config.schedules import check_schedule, overdue_since
from evoload.core.durations import parse_duration
from evoload.core.errors import SettingsError
from evoload.project.alerts.events import LAST_SUCCESS, alert, find_dead_runs
from evoload.project.layout import Project
from evoload.site.stores.ledger import Ledger

JOBS = ("forecast", "monitor")
_SCHEDULE = "schedule"
_REMEDY = (
    "See that `evoload up` runs, and that its deployment is not paused. If nothing is meant to run on that schedule, "
    "change live.{job}_schedule, or set live.overdue_after to null."
)


def expect_runs(project: Project) -> None:
    """From now on each job is due on its schedule, even if it has never run."""
    ledger = Ledger(project.ledger)
    for job in JOBS:
        _note_schedule(project, ledger, job)


def overdue_jobs(project: Project, timezone: str, now: datetime | None = None) -> dict[str, str]:
    """A sentence for each job that has missed its schedule, by the job's name.

    A job is due once `evoload up` has started or its flow has run. Until then, forecasts are overdue only when the
    last one that was issued has run out.
    """
    live = project.settings.live
    ledger = Ledger(project.ledger)
    now = now or datetime.now(UTC)
    if live.overdue_after is None:
        return {}
    grace = parse_duration(live.overdue_after)
    found = {}

    def local(moment: datetime) -> str:
        return moment.astimezone(ZoneInfo(timezone)).isoformat(timespec="minutes")

    for job in JOBS:
        schedule = _schedule(project, job)
        known = ledger.recall(f"{_SCHEDULE} {job}")
        marks = [each for each in (known, ledger.recall(f"{LAST_SUCCESS} {job}")) if each]
        if not marks and job == "forecast" and (issued := ledger.last_issued_at()):
            if now - issued > parse_duration(project.settings.forecast.horizon) + grace:
                found[job] = f"Forecasts are overdue: the last was made at {local(issued)}, and has run out."
        elif marks and (known is None or known["schedule"] == schedule):
            with suppress(SettingsError):
                check_schedule(schedule)
                last = max(datetime.fromisoformat(each["time"]) for each in marks)
                if due := overdue_since(schedule, last, now, timezone, grace):
                    found[job] = f"The scheduled {job} is overdue: none has ended since one was due at {local(due)}. "
                    found[job] += _REMEDY.format(job=job)
    return found


def watch(project: Project, timezone: str, now: datetime | None = None, running: str | None = None) -> None:
    """Alert about runs that died or never came. The job that is `running` now is not overdue."""
    find_dead_runs(project)
    ledger = Ledger(project.ledger)
    for job in JOBS:
        if ledger.recall(f"{_SCHEDULE} {job}"):
            _note_schedule(project, ledger, job)
    overdue = overdue_jobs(project, timezone, now)
    for job in set(JOBS) - {running}:
        alert(project, f"overdue {job}", overdue.get(job))


def _note_schedule(project: Project, ledger: Ledger, job: str) -> None:
    """A schedule counts from when it was first seen, so that an edit does not make past runs late."""
    known: dict[str, Any] = ledger.recall(f"{_SCHEDULE} {job}") or {}
    if known.get("schedule") != (schedule := _schedule(project, job)):
        ledger.remember({f"{_SCHEDULE} {job}": {"schedule": schedule, "time": datetime.now(UTC).isoformat()}})


def _schedule(project: Project, job: str) -> str:
    return str(getattr(project.settings.live, f"{job}_schedule"))
