"""Trouble that nobody watches is told once when it begins, and once when it ends."""

import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from fastapi.testclient import TestClient
from servers import client, free_ports, running, wait_for
from support import ROOT, call, edit_params, invoke

from evoload.app.server.app import create_app
from evoload.core.config.schedules import overdue_since
from evoload.project.alerts.events import alerting
from evoload.project.alerts.watchdog import watch
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor

HOUR = timedelta(hours=1)
ZONE = "Europe/London"


def told(webhook):
    return [(each["kind"], each["details"]["alert"]) for each in webhook.received if "alert" in each["details"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong"),
    [("horizon:", "horizn:"), ("seed: 0", "seed: [0"), ("country: none", "country: XX"), ("5 * * * *", "75 * * * *")],
)
def test_mistake_in_the_settings_alerts_once_and_the_loop_goes_on(project, webhook, monkeypatch, right, wrong):
    path, url = project / "params.yaml", f"http://127.0.0.1:{webhook.server_port}/in-the-file"
    monkeypatch.delenv("EVOLOAD_WEBHOOK")
    edit_params(project, live={"webhook": url})
    good = path.read_text()
    path.write_text(good.replace(right, wrong, 1))
    for _ in range(2):
        assert LiveSite(Project(project)).forecast().forecast.label == "evoload"
        monitor(Project(project))
    health = TestClient(create_app(Project(project)), base_url="http://127.0.0.1").get("/health?strict=true")
    assert (health.status_code, health.json()["alerts"]) == (503, ["settings"]) and "params.yaml" in health.text
    path.write_text(good)
    LiveSite(Project(project)).forecast()
    assert told(webhook) == [("settings", "settings"), ("cleared", "settings")]


@pytest.mark.slow
def test_command_run_by_cron_reports_the_mistake_that_stops_it(project, webhook):
    edit_params(project, train={"fold": 3})
    for command in (["flow", "forecast"], ["monitor"]):
        assert "Did you mean 'folds'?" in invoke(*command, cwd=project, status=2).stderr
    assert told(webhook) == [("settings", "settings")]


@pytest.mark.slow
def test_flow_that_times_out_alerts(project, webhook, prefect):
    flow = project / "flows/forecast.py"
    slow = (ROOT / "flows/forecast.py").read_text().replace("timeout_seconds=1800", "timeout_seconds=8")
    flow.write_text(slow + "\nimport time\nLiveSite.forecast = lambda *_, **__: time.sleep(90)\n")
    call("evoload", "flow", "forecast", cwd=project, status=1, env=prefect)
    assert told(webhook) == [("failure", "failure forecast")] and "timed out" in webhook.received[0]["text"]


@pytest.mark.slow
def test_service_notices_a_run_that_was_killed(project, webhook):
    script = (
        "import os, sys, pathlib; from evoload.project.alerts.events import alerting, Project\n"
        "with alerting(Project(pathlib.Path(sys.argv[1])), 'scheduled forecast'): os.kill(os.getpid(), 9)"
    )
    (port,) = free_ports(1)
    with running(project, "serve", "--port", port), client(port) as http, alerting(Project(project), "monitor"):
        assert subprocess.run([sys.executable, "-c", script, project]).returncode == -signal.SIGKILL
        assert wait_for(lambda: told(webhook)) == [("failure", "failure forecast")]
        assert "was killed" in http.get("/health").text
        with alerting(Project(project), "scheduled forecast"):
            pass
        assert "alerts" not in http.get("/health").json()
    assert told(webhook)[1:] == [("cleared", "failure forecast")]


@pytest.mark.slow
def test_missed_schedule_shows_in_health_and_alerts_until_a_run_ends(site, webhook):
    with alerting(site.project, "scheduled forecast"):
        site.forecast()
    assert site.status().alerts == ()
    site.ledger.remember({"last success forecast": {"time": (datetime.now(UTC) - 3 * HOUR).isoformat()}})
    for _ in range(2):
        watch(site.project, ZONE)
    assert site.status().alerts == ("overdue",) and "forecast is overdue" in site.status().verdict.reasons[0]
    with alerting(site.project, "scheduled forecast"):
        site.forecast()
    assert told(webhook) == [("overdue", "overdue forecast"), ("cleared", "overdue forecast")]


@pytest.mark.slow
def test_without_a_schedule_forecasts_are_overdue_once_the_last_has_run_out(site, webhook):
    site.forecast()
    for hours, expected in ((24, []), (26, [("overdue", "overdue forecast")])):
        watch(site.project, ZONE, now=datetime.now(UTC) + hours * HOUR)
        assert told(webhook) == expected


@pytest.mark.parametrize(
    ("schedule", "in_time", "late"),
    [("0 6 * * *", "2024-07-02T05:59", "2024-07-02T06:01"), ("1min", "2024-07-01T05:05", "2024-07-01T05:07")],
)
def test_a_run_is_overdue_by_the_sites_clock(schedule, in_time, late):
    last, in_time, late = (datetime.fromisoformat(f"{each}Z") for each in ("2024-07-01T05:02", in_time, late))
    assert not overdue_since(schedule, last, in_time, ZONE, HOUR) and overdue_since(schedule, last, late, ZONE, HOUR)
