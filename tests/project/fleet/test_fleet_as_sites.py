"""What a project does, a fleet's meter does; and the fleet's totals add up in its files, commands and routes."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from fleets import RIDGE, coordinator_of, run_fleet_here
from servers import free_ports, mosquitto, retained
from stages import retrain_here, train_here, use_model
from support import GIT_NAME, METER, call, invoke, late_office, office, with_load, write_meter

import evoload
from evoload.app.server.app import create_app
from evoload.project.fleet.store import Store
from evoload.project.layout import Project

pytestmark = pytest.mark.slow
LONGER = office(134)
LATER = LONGER.load.iloc[len(METER) :]
SITES = "meter,parent,limit,weather\nhall,north,45,\ngym,North,,\nlab/2,,,\nnorth,,1000,\n"
LIVE = {"live": {"peak_limit": 150}}


def table(text):
    return pd.read_csv(io.StringIO(text))


def forecasts_in(out):
    rows = pd.concat([pd.read_csv(out / name) for name in ("forecasts.csv", "totals.csv")])
    return rows.pivot(index="timestamp", columns="meter", values="forecast")


def assert_adds_up(wide):
    assert wide["north"].to_numpy() == pytest.approx(wide["hall"] + wide["gym"], rel=1e-5)
    assert wide["total"].to_numpy() == pytest.approx(wide["north"] + wide["lab/2"], rel=1e-5)


def write_campus(folder, **meters):
    loads = {"hall": METER, "gym": office(120, seed=2), "lab/2": office(120, seed=3)} | meters
    rows = pd.concat({name: each.load.rename("load_kw") for name, each in loads.items()}, names=["meter"])
    (folder / "meters").mkdir(exist_ok=True)
    rows.to_csv(folder / "meters/all.csv")
    (folder / "meters/sites.csv").write_text(SITES)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    write_campus(folder := tmp_path_factory.mktemp("campus"))
    return folder, run_fleet_here(folder, **LIVE)


@pytest.fixture
def campus(first, tmp_path):
    return shutil.copytree(first[0], tmp_path / "campus")


@pytest.mark.parametrize("kind", ["project", "fleet"])
def test_one_story_on_a_project_and_on_a_fleets_meter(kind, request, tmp_path):
    if kind == "project":
        root, meter, prefix = request.getfixturevalue("project"), [], ""
        use_model(root)
        train_here(root)
    else:
        root, meter, prefix = request.getfixturevalue("campus") / "out", ["--meter", "hall"], "/meters/hall"

    def command(*words):
        return invoke("-C", root, *words, *meter).stdout

    def champion():
        return next(
            each["version"] for each in json.loads(command("models", "--json")) if "champion" in each["aliases"]
        )

    forecast, before = table(command("forecast")), champion()
    assert pd.Timestamp(forecast["timestamp"][0]) == METER.end and forecast["forecast"].max() > 45
    peak = table(command("peak", "--limit", 40, "--per", "horizon")).iloc[0]
    assert (peak["energy"], peak["probability"]) == (pytest.approx(forecast["forecast"].sum(), rel=1e-4), 1)
    assert table(command("forecast", "--paths", 20)).shape == (24, 21)
    assert table(command("forecast", "--day", "2023-05-05"))["timestamp"].str.startswith("2023-05-05").all()
    week = table(command("expected", "--period", "week")).iloc[0]
    assert week["actual_kwh"] == pytest.approx(week["expected_kwh"], rel=0.15)
    assert "needs 300" in invoke("-C", root, "budget", *meter, status=2).stderr

    # A night shift begins. Its readings come by post and as a file, and the retrain learns it.
    night = LATER + 15.0 * LATER.index.tz_convert(METER.timezone).hour.isin([20, 21, 22, 23, 0, 1, 2, 3])
    with TestClient(create_app(Project(root)), base_url="http://localhost") as http:
        rows = [{"timestamp": time.isoformat(), "load_kw": kw} for time, kw in night[:24].items()]
        assert http.post(f"{prefix}/readings", json=rows).json()["added"] == 24
        assert pd.Timestamp(http.get(f"{prefix}/forecast").json()["origin"]) == night.index[24]
        assert http.post(f"{prefix}/readings", json=[rows[0] | {"timestamp": "2099-01-01T00:00Z"}]).status_code == 422
        assert "Live forecast" in http.get(f"{prefix}/").text and http.get(f"{prefix}/health").json()["stale"]
    night[24:].rename("load_kw").to_csv(tmp_path / "more.csv")
    assert "Added 312 readings" in command("add", tmp_path / "more.csv")
    retrain_here(root) if kind == "project" else run_fleet_here(root.parent, **LIVE)
    assert (after := champion()) > before
    assert f"Version {before} is the champion again" in command("rollback")
    assert json.loads(command("forecast", "--json"))["version"] == before
    assert f"Version {after} is now" in command("promote", after)

    assert json.loads(command("void", "2023-05-08..2023-05-09", "--json"))["retrain"]
    assert [each["voided"] for each in json.loads(command("models", "--json"))][-1]
    assert {"promotion", "rollback", "void"} <= {each["kind"] for each in json.loads(command("ledger", "--json"))}
    command("ledger", "--out", tmp_path / "ledger.csv")
    recorded = pd.read_csv(tmp_path / "ledger.csv").query("source == 'issued'")
    assert recorded["forecast"][:24].tolist() == pytest.approx(forecast["forecast"].tolist(), rel=1e-5)


def test_files_commands_and_routes_give_the_same_forecasts_which_add_up(first):
    out, figures = first[0] / "out", first[1]
    assert_adds_up(wide := forecasts_in(out))
    assert (figures["fitted"], figures["alerts"]) == (3, {"peak": ["hall", "total"]})
    assert pd.read_csv(out / "summary.csv").set_index("meter")["parent"].to_dict() == {
        "gym": "north",
        "hall": "north",
        "lab/2": "total",
    }
    assert table(invoke("-C", out, "forecast").stdout)["forecast"].tolist() == wide["total"].tolist()
    peak = json.loads(invoke("-C", out, "peak", "--per", "horizon", "--json").stdout)
    assert peak["limit_kw"] == 150 and f"peak {peak['peaks'][0]['q50']:.0f} kW" in figures["text"]
    with TestClient(create_app(Project(out)), base_url="http://localhost") as http:
        assert {each["meter"]: each["parent"] for each in http.get("/meters").json()}["north"] == "total"
        for name, path in (("lab/2", "/meters/lab%2F2"), ("north", "/meters/north"), ("total", "")):
            assert table(http.get(f"{path}/forecast?format=csv").text)["forecast"].tolist() == wide[name].tolist()
        assert http.get("/meters/shed/forecast").status_code == 404 and "data-served" in http.get("/").text
        assert http.post("/readings", json=[{"timestamp": "2023-05-02T00:00Z", "load_kw": 1.0}]).status_code == 422
    assert "--meter NAME" in invoke("-C", out, "models", status=2).stderr
    assert not coordinator_of(first[0], **LIVE).has_work()


def test_a_late_meter_one_that_fails_and_one_that_joins_are_all_in_the_total(campus):
    out, usual = campus / "out", forecasts_in(campus / "out")
    write_campus(campus, hall=LONGER.head(127 * 24), **{"lab/2": office(127, seed=3)}, gym=office(124, seed=2))
    assert "72 hours late" in (run_fleet_here(campus, **LIVE) and (out / "fleet.html").read_text())
    assert_adds_up(late := forecasts_in(out))
    assert len(late) == 24 and late["total"].sum() == pytest.approx(usual["total"].sum(), rel=0.2)
    assert table(invoke("-C", out, "forecast", "--meter", "gym").stdout)["forecast"].tolist() == late["gym"].tolist()

    (campus / "meters/sites.csv").write_text(SITES.replace("gym,North,,", "gym,North,,nowhere.csv"))
    write_meter(LONGER.between(117 * 24, 127 * 24), campus / "meters/new.csv")
    figures = run_fleet_here(campus, **LIVE)
    total = pd.read_csv(out / "total.csv")
    assert list(figures["failed"]) == ["gym"] and "Earlier readings stand in for 'gym'" in figures["text"]
    assert (set(total["model"]), set(total["meters"])) == ({"total (1 stood in for)"}, {4})
    assert total["forecast"].sum() == pytest.approx(4 / 3 * late["total"].sum(), rel=0.1)


def test_the_meter_with_an_unusual_excess_ranks_first_and_not_the_one_that_always_swings(tmp_path):
    is_last_week = np.arange(len(METER)) >= len(METER) - 168
    swings = np.repeat(np.append(np.random.default_rng(0).uniform(0.6, 1.4, 17), 1.3), 168)[-len(METER) :]
    steady, wild = (with_load(METER, METER.load * each) for each in (1 + 0.25 * is_last_week, swings))
    write_campus(tmp_path, gym=wild, hall=steady)
    write_meter(office(10), tmp_path / "meters/short.csv")
    run_fleet_here(tmp_path)
    ranked = table(
        invoke("-C", tmp_path / "out", "expected", "--period", "week", "--report", tmp_path / "r.html").stdout
    )
    assert ranked["meter"].iloc[[0, -1]].tolist() == ["hall", "short"] and "needs 28" in ranked["message"].iloc[-1]
    assert "Which meter" in (tmp_path / "r.html").read_text()


def test_each_meter_may_have_weather_of_its_own(tmp_path):
    warmth = pd.Series(
        np.repeat(np.random.default_rng(1).uniform(0, 25, 121), 24), METER.grid(24), name="temperature (C)"
    )
    write_meter(with_load(METER, METER.load + 3 * warmth[:-24].to_numpy()), tmp_path / "meters/hall.csv")
    write_meter(METER, tmp_path / "meters/gym.csv")
    warmth.to_csv(tmp_path / "meters/roof.csv")
    (tmp_path / "meters/sites.csv").write_text("meter,weather\nhall,roof.csv\ngym,\n")
    run_fleet_here(tmp_path, model=RIDGE["model"] | {"inputs": ["calendar", "seasonal", "weather"]})
    tested = pd.read_csv(tmp_path / "out/summary.csv", keep_default_na=False).set_index("meter")["tested_weather"]
    assert tested.to_dict() == {"gym": "", "hall": "observed"}


def test_every_meter_and_total_is_published(campus, tmp_path):
    with mosquitto(tmp_path, port := free_ports(1)[0]):
        run_fleet_here(campus, **LIVE, publish={"mqtt": {"url": f"mqtt://127.0.0.1:{port}", "discovery_prefix": None}})
        held, wide = retained(port), forecasts_in(campus / "out")
    for name, topic in (("total", "evoload/forecast"), ("north", "evoload/forecast/meters/north")):
        assert json.loads(held[topic])["forecast"] == wide[name].tolist()


def test_a_clone_of_a_fleets_backup_has_its_models_and_posts(campus, tmp_path):
    out, clone = campus / "out", tmp_path / "clone"
    invoke("-C", out, "void", "2023-04-03..2023-04-04", "--meter", "gym")
    assert "no DVC remote" in invoke("-C", out, "backup", status=2).stderr
    call("dvc", "remote", "add", "--default", "store", tmp_path / "store", cwd=out)
    invoke("-C", out, "backup", env=GIT_NAME)
    call("git", "clone", "--quiet", out, clone)
    call("dvc", "pull", cwd=clone)
    wanted = invoke("-C", out, "forecast", "--meter", "gym").stdout
    shutil.rmtree(campus)
    assert invoke("-C", clone, "forecast", "--meter", "gym").stdout == wanted
    assert "void" in invoke("-C", clone, "ledger", "--meter", "gym").stdout


def test_a_void_renews_the_meters_score_and_the_models_of_the_totals_that_it_weighs_on(campus):
    out = campus / "out"
    before = pd.read_csv(out / "summary.csv", index_col="meter")["nrmse_pct"]
    assert "files follow" in invoke("-C", out, "void", "2023-04-17..2023-04-23", "--meter", "gym").stderr
    run_fleet_here(campus, **LIVE)
    after = pd.read_csv(out / "summary.csv", index_col="meter")["nrmse_pct"]
    assert (after != before).to_dict() == {"gym": True, "hall": False, "lab/2": False}
    tested = pd.read_parquet(io.BytesIO(Store(out).tested("gym"))).set_index("timestamp")
    assert tested.loc["2023-04-18":"2023-04-22", "actual"].isna().all(), "the weights must not rest on voided readings"
    assert evoload.load(out / "models/gym").manifest.fitted_until == METER.end
    for name in ("north", "total"):
        versions = json.loads(invoke("-C", out, "models", "--meter", name, "--json").stdout)
        assert [(each["voided"], "champion" in each["aliases"]) for each in versions] == [(True, False), (False, True)]


def test_a_void_counts_at_once_in_the_totals_above_its_meter(campus):
    def used(name):
        answer = invoke("-C", campus / "out", "expected", "--period", "2023-04-17..2023-04-30", "--meter", name)
        return table(answer.stdout).iloc[0]["read_pct"]

    def void(*flags):
        invoke("-C", campus / "out", "void", "2023-04-17..2023-04-23", "--meter", "gym", *flags)
        return [used(name) for name in ("gym", "north", "total", "hall")]

    assert void() == pytest.approx([50, 50, 50, 100], abs=1)
    assert void("--undo") == pytest.approx([100, 100, 100, 100], abs=1)


def test_a_first_runs_pages_and_commands_have_the_same_doubts(tmp_path):
    late = late_office(100, pd.Timedelta(hours=40))
    is_wrong = (np.arange(len(late))[::-1] // 168) == 1
    write_meter(with_load(late, late.load * (1 + 2 * is_wrong)), tmp_path / "meters/hall.csv")
    write_meter(late, tmp_path / "meters/gym.csv")
    figures = run_fleet_here(tmp_path, live={"day": "tomorrow"})
    assert figures["alerts"] == {"stale": ["gym", "hall", "total"], "surge": ["hall", "total"]}
    said, page = invoke("-C", tmp_path / "out", "peak").stderr, (tmp_path / "out/fleet.html").read_text()
    assert "with care" in page and all(words in text for words in ("are stale", "fell back") for text in (said, page))
    assert page.count("are stale") == 2, "in the verdict and at the total, and not again for each meter"
    assert "need attention: 'hall'." in figures["text"]


def test_a_meter_takes_no_weather_as_readings(campus, tmp_path):
    warmth = np.random.default_rng(0).uniform(5, 25, len(LATER))
    pd.DataFrame({"temperature (C)": warmth, "dewpt": warmth - 3}, LATER.index).to_csv(tmp_path / "weather.csv")
    refused = invoke("-C", campus / "out", "add", tmp_path / "weather.csv", "--unit", "kW", "--meter", "hall", status=2)
    assert "looks like weather" in refused.stderr
