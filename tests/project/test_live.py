"""The live loop in a project: ledger, monitor, retrain, aliases, and a forecast whatever happens."""

import io
import json
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from stages import retrain_here, train_here, use_model
from support import METER, call, edit_params, invoke, later_readings, made_meter, with_load, write_meter

import evoload
from evoload.core.errors import EvoloadError, FailedValidationError, LedgerError, ProjectError
from evoload.project.alerts.events import alert, alerting
from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models import promoting
from evoload.project.models.versions import open_registry
from evoload.project.monitoring import joined, monitor
from evoload.project.pipeline import retrain, search, train
from evoload.project.pipeline.report import follow_champion
from evoload.registry.tracking import Tracking
from evoload.site.outcomes import Promote
from evoload.site.stores.ledger import Ledger

pytestmark = pytest.mark.slow
HOUR = timedelta(hours=1)


def add_version(project):
    registry = open_registry(project)
    return registry.register(
        registry.load(1), registry.load(1, holdout=True), params={}, metrics={}, git_commit="", reason="a copy"
    )


def test_forecast_is_recorded_once_and_imports_no_heavy_library(project):
    done = call(sys.executable, "-X", "importtime", "-m", "evoload", "forecast", cwd=project)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    heavy = {"tensorflow", "mlflow", "prefect", "lightgbm", "sqlalchemy", "deap", "scipy", "pyarrow.dataset"}
    assert "onnxruntime" in imported and not imported & heavy
    LiveSite(Project(project)).forecast()
    invoke("ledger", "--out", "ledger.csv", cwd=project)
    ledger, printed = pd.read_csv(project / "ledger.csv"), pd.read_csv(io.StringIO(done.stdout))
    pd.testing.assert_frame_equal(ledger[printed.columns], printed)
    assert set(ledger["version"]) == {1} and set(ledger["origin"]) == {printed["timestamp"][0]}


def test_whatever_uses_mlflow_leaves_the_next_forecast_free_of_it(site, project, monkeypatch):
    def version_without_mlflow():
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "mlflow", None)  # so that importing it fails
            return LiveSite(Project(project)).forecast().forecast.version

    invoke("promote", add_version(site.project), cwd=project)
    assert version_without_mlflow() == 2
    for command in ("rollback", "models", "monitor"):
        invoke(command, cwd=project)
        assert version_without_mlflow() == 1
    with Tracking(site.project.home, "evoload").run("search: ga", {}):
        pass
    search.save(site.project, search.load_searches(site.project))  # DVC skips training if the result is the same
    assert version_without_mlflow() == 1
    use_model(project)
    train_here(project)
    assert version_without_mlflow() == open_registry(site.project).champion()


def test_late_and_corrected_readings_are_joined_to_the_forecast(site):
    forecast = site.forecast().forecast.table()
    rows = list(zip(forecast["timestamp"], forecast["forecast"] + 3, strict=True))
    site.add_readings(rows[:10] + rows[12:])
    assert joined(site)["actual"].isna().sum() == 2
    assert monitor(site.project).live_rmse == pytest.approx(3)
    added = site.add_readings([*rows[10:12], (rows[0][0], rows[0][1] + 2)])
    assert (added.added, added.corrected) == (2, 1)
    assert monitor(site.project).live_rmse == pytest.approx(np.sqrt((23 * 9 + 25) / 24))


def test_times_with_no_forecast_are_reconstructed_and_marked(site, project):
    site.forecast()
    for days in (2, 5):
        site.add_readings(later_readings(days))
        monitor(site.project)
    found = json.loads(invoke("monitor", "--json", cwd=project).stdout)
    assert (found["drift"], found["scored"]) == (False, {"issued": 24, "reconstructed": 96})
    assert found["live_rmse"] == pytest.approx(found["expected_rmse"], rel=0.3)
    said = joined(site).query("source == 'reconstructed'")
    expected = site.champion().model.backtest(site.meter(), METER.end + 24 * HOUR)
    np.testing.assert_allclose(said["forecast"], expected["forecast"])


def test_posted_readings_gather_in_one_file_whatever_the_project_reads(project):
    edit_params(project, data={"unit": "kW", "stamp": "end"})
    site = LiveSite(Project(project))
    end = site.meter().end
    for row in [(end, 21.5), (end + 5 * HOUR, 0.125), (end - 72 * HOUR, 7.0), (end + HOUR, 22.0)]:
        site.add_readings([row])
    load = read_raw(site.project).load
    assert load[[end - 72 * HOUR, end, end + HOUR, end + 5 * HOUR]].tolist() == [7, 21.5, 22, 0.125]
    assert load.count() == len(METER) + 3 and len(list(site.project.raw.glob("*.csv"))) == 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(METER.end + HOUR / 4, 1.0)], "starts none of the project's 1h intervals"),
        ([(datetime(2023, 5, 3), 1.0)], "has no offset"),
        ([(datetime(9999, 1, 1, tzinfo=UTC), 1.0)], "in the future"),
        ([(METER.end, 1.0), (METER.end + HOUR, float("nan"))], "is no load"),
        ([(METER.end, 1.0), (METER.end, 2.0)], "two different readings"),
    ],
)
def test_bad_readings_are_refused_whole(site, rows, message):
    with pytest.raises(EvoloadError, match=message):
        site.add_readings(rows)
    assert site.meter().fingerprint() == read_raw(site.project).fingerprint() and site.meter().end == METER.end


def test_file_from_the_future_is_refused(site, tmp_path):
    with pytest.raises(EvoloadError, match="in the future"):
        site.add_file(write_meter(made_meter(range(48), start="2099-01-01"), tmp_path / "typo.csv"))
    assert site.meter().end == METER.end


def test_an_archive_says_that_it_is_not_forecast_from_now(site):
    assert "not from now" in site.forecast(from_now=True).forecast.notes[-1]


def test_days_can_be_posted_where_the_clock_jumps_at_midnight(project):
    days = made_meter(np.arange(60.0), "2023-07-20", 24 * HOUR, "America/Santiago").load
    text = "".join(f"{day:%Y-%m-%d},{kw}\n" for day, kw in days.tz_convert("America/Santiago").head(40).items())
    (project / "data/raw/000001_meter.csv").write_text(f"date,kW\n{text}")
    edit_params(project, data={"timezone": "America/Santiago", "cumulative": False})
    site = LiveSite(Project(project))
    for row in days.iloc[40:].items():
        site.add_readings([row])
    assert read_raw(site.project).load.tolist() == days.tolist()


def test_unreadable_raw_file_is_an_alert_and_forecasts_go_on(site):
    site.forecast()
    (site.project.raw / "notes.txt").write_text("ring the supplier")
    assert LiveSite(site.project).forecast().forecast.label == "evoload (stale input)"
    monitor(site.project)
    (alert,) = [each for each in site.ledger.events() if each.kind == "unreadable"]
    assert "notes.txt" in alert.reason


def test_stuck_meter_alerts_once_gets_a_fallback_and_no_retrain(site, webhook):
    rows = later_readings(6)
    site.add_readings(rows[:-24] + [(stamp, 33.0) for stamp, _ in rows[-24:]])
    webhook.working = False
    found = monitor(site.project)
    assert (found.status, found.drift, found.retrain) == ("data_fault", False, False)
    webhook.working = True
    monitor(site.project), monitor(site.project)
    assert [each["kind"] for each in webhook.received] == ["data_fault"] and "stuck" in webhook.received[0]["text"]
    served = site.forecast()
    assert served.forecast.label == "evoload (fallback)" and served.forecast.table()["forecast"].std() > 5
    outcome = retrain_here(site.project.root)
    assert not outcome["trained"] and "stuck" in outcome["reason"]


def test_unwatched_failure_is_announced_once(tmp_path, webhook):
    (tmp_path / "params.yaml").write_text("name: mill")
    for _ in range(2):
        with pytest.raises(ProjectError), alerting(Project(tmp_path), "monitor"):
            monitor(Project(tmp_path))
    assert len(webhook.received) == 1 and webhook.received[0]["text"].startswith("mill: The monitor failed.")


def test_feed_that_has_stopped_is_forecast_by_the_champion_and_called_stale(project):
    now = pd.Timestamp.now("UTC").floor("h")
    load = METER.load.set_axis(METER.load.index + (now - 72 * HOUR - METER.end))
    write_meter(replace(METER, load=load), project / "data/raw/000001_meter.csv")
    site = LiveSite(Project(project))
    latest, present = site.forecast(), site.forecast(from_now=True)
    assert (latest.forecast.origin, latest.forecast.label, latest.stale) == (now - 72 * HOUR, "evoload", True)
    assert present.forecast.origin - now in (0 * HOUR, HOUR) and (present.forecast.label, present.stale) == (
        "evoload",
        True,
    )
    monitor(site.project)
    assert "3 days ago" in site.ledger.events()[0].reason


def test_without_a_registry_the_last_good_model_serves_and_then_a_baseline(site, project, closed_port, monkeypatch):
    usual = site.forecast().forecast.table()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed_port}")
    for lost in (".evoload/versions", "models"):
        served = LiveSite(site.project).forecast()
        assert (served.forecast.version, served.forecast.label) == (
            1,
            "evoload (last good)",
        ) and "cannot be reached" in served.forecast.notes[-1]
        np.testing.assert_allclose(served.forecast.table()["forecast"], usual["forecast"])
        shutil.rmtree(project / lost)
    assert "seasonal_naive (fallback)" in invoke("forecast", cwd=project).stdout
    assert "cannot be reached" in invoke("models", cwd=project, status=2).stderr


def test_damaged_copy_and_damaged_ledger_do_not_stop_a_forecast(site, project):
    next(project.glob(".evoload/versions/*/model/*.onnx")).write_bytes(b"torn")
    site.project.ledger.write_bytes(b"torn" * 500)
    served = site.forecast()
    assert served.forecast.label == "evoload" and "not recorded" in served.forecast.notes[-1]


def test_ledger_of_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(LedgerError, match="newer evoload"):
        Ledger(tmp_path / "ledger.db").events()


def test_promote_and_roll_back_keep_one_champion_and_its_history(site, project):
    registry = open_registry(site.project)
    for _ in range(2):
        promoting.promote(site.project, registry, add_version(site.project), "a trial")
    assert site.forecast().forecast.version == 3
    assert "Version 2 is the champion again" in invoke("rollback", "--reason", "worse", cwd=project).stdout
    assert site.forecast().forecast.version == 2 and site.roll_back("worse still") == 1
    assert [each.aliases for each in registry.versions()] == [["champion"], [], []]
    history = json.loads(invoke("models", "--history", "--json", cwd=project).stdout)
    assert [(move["previous"], move["version"]) for move in history] == [(None, 1), (1, 2), (2, 3), (3, 2), (2, 1)]
    assert history[3]["reason"] == "worse"
    with pytest.raises(ProjectError, match="No champion is on record before"):
        site.roll_back("")
    with pytest.raises(ProjectError, match="no version 9"):
        promoting.promote(site.project, registry, 9, "")


def test_reports_describe_the_champion_after_a_retrain_and_a_rollback(site, project):
    def described():
        version = json.loads((project / "reports/metrics.json").read_text())["registry"]["champion_version"]
        saved, serving = evoload.load(project / "models/champion"), site.champion().model
        assert saved.manifest == serving.manifest
        page = (project / "reports/report.html").read_text()
        assert saved.manifest.data_hash in page
        np.testing.assert_allclose(
            pd.read_csv(project / "reports/forecast.csv")["forecast"],
            site.forecast().forecast.table()["forecast"],
            1e-5,
        )
        return version, "<b>test period</b>" in page

    invoke("promote", add_version(site.project), cwd=project)
    assert described() == (2, False) and "up to date" in call("dvc", "status", cwd=project).stdout
    invoke("rollback", cwd=project)
    assert described() == (1, True)
    site.add_readings(later_readings(21, changed=True))
    assert retrain_here(project)["promoted"]
    invoke("stage", "ingest", cwd=project)
    follow_champion(site.project)
    assert described() == (3, False)


def test_lost_alias_is_restored_by_the_retrain_that_the_monitor_asks_for(site, project):
    open_registry(site.project)._client.delete_registered_model_alias("evoload", "champion")
    assert monitor(site.project).retrain and not retrain_here(project)["trained"]
    assert [each.aliases for each in open_registry(site.project).versions()] == [["champion"]]


def test_promotion_by_hand_during_a_run_stands(site, project):
    use_model(project, forecast={"horizon": "12h"})
    model = train.train(work := train.preprocess(Project(project)))
    tested, decision = train.test(work, model), train.compare(work, model, model)
    promoting.promote(site.project, open_registry(site.project), add_version(site.project), "by hand")
    outcome = train.promote(work, train.register(work, decision, tested))
    assert "meanwhile" in outcome.reason and open_registry(site.project).champion() == 2


def test_no_all_clear_is_given_for_what_cannot_be_seen(site, closed_port, monkeypatch):
    """The readings are over 90 days old, and the registry is down."""
    for name in ("stale", "champion"):
        alert(site.project, name, "It began earlier.")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed_port}")
    monitor(site.project)
    assert site.ledger.alerts().keys() == {"stale", "champion", "registry"}


def test_alias_moved_in_mlflow_is_followed(site):
    assert site.forecast().forecast.version == 1
    open_registry(site.project)._client.set_registered_model_alias("evoload", "champion", add_version(site.project))
    assert LiveSite(site.project).forecast().forecast.version == site.forecast().forecast.version == 2
    assert site.roll_back("a mistake") == 1


def test_with_manual_approval_a_winner_waits_and_the_data_is_retrained_on_once(project):
    edit_params(project, promotion={"approval": "manual"})
    site = LiveSite(Project(project))
    site.add_readings(later_readings(21, changed=True))
    assert monitor(site.project).retrain
    first, second = retrain_here(project), retrain_here(project)
    assert (first["version"], first["promoted"], second["trained"]) == (2, False, False)
    assert "evoload promote 2" in first["reason"] and not monitor(site.project).retrain
    site.add_readings(later_readings(25, changed=True)[-96:])
    assert not monitor(site.project).drift and "worse" in site.assessment()["alerts"]
    registry = open_registry(site.project)
    assert [each.aliases for each in registry.versions()] == [["champion"], ["challenger"]]
    assert registry.load(2).manifest.fitted_until <= site.meter().end - 48 * HOUR  # the contest's days stay unseen
    promoting.promote(site.project, registry, 2, "approved")
    use_model(project)
    assert [each.aliases for each in registry.versions()] == [[], ["champion"]]
    train_here(project)
    assert [each.aliases for each in registry.versions()] == [[], ["champion"], ["challenger"]]
    assert "retrained, on the promotion period" in registry.versions()[2].reason


def test_a_retrain_that_was_killed_after_registering_goes_on_from_its_verdict(site):
    site.add_readings(later_readings(21, changed=True))
    work = retrain.preprocess(site.project)
    registered = retrain.register(work, retrain.train(work))
    resumed = retrain.train(work := retrain.preprocess(site.project))
    assert resumed == registered and isinstance(resumed.verdict, Promote)
    assert retrain.promote(work, retrain.register(work, resumed)).promoted and site.forecast().forecast.version == 2


def test_readings_that_fail_the_expectations_stop_a_retrain(site, project):
    huge = with_load(METER, METER.load.mask(METER.load.index > "2023-04-20", 1e12 * METER.load))
    write_meter(huge, project / "data/raw/000002_by-hand.csv")
    with pytest.raises(FailedValidationError, match="column load_kw"):
        retrain_here(project, through_dvc=True)
    assert "Add raw data" in call("git", "log", "-1", cwd=project).stdout
    assert site.ledger.events()[0].kind == "failure" and site.forecast().forecast.version == 1


def test_project_of_the_first_release_has_no_live_settings_or_copies_and_still_serves(project):
    params = (project / "params.yaml").read_text()
    (project / "params.yaml").write_text(params[: params.index("  approval:")])
    shutil.rmtree(project / ".evoload/versions")
    for name in ("champion.json", "ledger.db"):
        (project / ".evoload" / name).unlink(missing_ok=True)
    site = LiveSite(Project(project))
    assert site.forecast().forecast.label == "evoload" and monitor(site.project).status == "waiting"
