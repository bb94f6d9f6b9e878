"""Where the webhook is taken from, and what a fleet tells it."""

import base64

import pytest
from servers import webhook_receiver

from evoload.core.config.settings import Settings
from evoload.project.alerts.events import announce, deliver
from evoload.project.alerts.fleet import announce_run
from evoload.project.fleet.request import Request
from evoload.project.layout import Project

QUIET_RUN = {
    "alerts": {},
    "drifted": [],
    "data_faults": [],
    "retrain_due": [],
    "failed": {},
    "retrained": 0,
    "promoted": 0,
}


@pytest.fixture
def receiver(monkeypatch):
    """It takes posts from the user `me` with the password `p@ss/word`. ${HOOK} is its address, with both."""
    with webhook_receiver(f"Basic {base64.b64encode(b'me:p@ss/word').decode()}") as server:
        monkeypatch.delenv("EVOLOAD_WEBHOOK", raising=False)
        monkeypatch.setenv("HOOK", f"http://me:p%40ss%2Fword@{server.place}")
        monkeypatch.setenv("PASSWORD", "p@ss/word")
        yield server


def project_with(root, webhook, more=""):
    (root / "params.yaml").write_text(f"live:\n  webhook: {webhook}\n{more}")
    return Project(root)


@pytest.mark.parametrize("mistake", ["", "workers: ["])
@pytest.mark.parametrize("webhook", ["${HOOK}", "http://me:${PASSWORD}@PLACE", "http://me:p%40ss%2Fword@PLACE"])
def test_a_webhook_takes_a_login_and_variables(tmp_path, receiver, webhook, mistake):
    announce(project_with(tmp_path, webhook.replace("PLACE", receiver.place), mistake), "test", "It works.")
    assert [each["reason"] for each in receiver.received] == ["It works."]


@pytest.mark.parametrize(
    ("password", "cause"), [("", "PASSWORD is not set"), ("hunter-two", "401 Unauthorized")], ids=["unset", "wrong"]
)
def test_an_event_waits_for_the_right_password(tmp_path, receiver, monkeypatch, capsys, password, cause):
    project = project_with(tmp_path, f"http://me:${{PASSWORD}}@{receiver.place}")
    monkeypatch.setenv("PASSWORD", password)
    announce(project, "test", "It waits.")
    warning = capsys.readouterr().err
    assert cause in warning and "hunter-two" not in warning and "/hook" not in warning
    monkeypatch.setenv("PASSWORD", "p@ss/word")
    deliver(project)
    assert [each["reason"] for each in receiver.received] == ["It waits."]


def test_a_fleet_tells_its_webhook_of_each_meters_trouble_once_and_of_each_retrain(tmp_path, receiver):
    Request(path=tmp_path, settings=Settings.parse({"live": {"webhook": "${HOOK}"}})).save(tmp_path)
    runs = [{}, {"drifted": ["hall"]}, {"drifted": ["hall"]}, {"drifted": ["hall", "shed"], "failed": {"barn": "No."}}]
    for run in [*runs, {"failed": {"barn": "No."}, "retrained": 2, "promoted": 1, "alerts": {"peak": ["total"]}}]:
        announce_run(Project(tmp_path), QUIET_RUN | run)
    assert [(each["kind"], each["details"]) for each in receiver.received] == [
        ("drift", {"meters": ["hall"]}),
        ("drift", {"meters": ["shed"]}),
        ("failure", {"meters": ["barn"]}),
        ("cleared", {"meters": ["hall", "shed"]}),
        ("peak", {"meters": ["total"]}),
        ("retrained", {"retrained": 2, "promoted": 1}),
    ]
