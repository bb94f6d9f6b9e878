"""Splitting a net load: reading sub-meters, what is found about them, the rules of an estimate, and the study."""

import json
import shutil
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import STORED, call, with_load

import evoload
from evoload.analysis.netload.fitting import usable
from evoload.analysis.netload.learners import EFFORTS, Effort
from evoload.analysis.netload.parts import LoadPart, find_parts, find_rest, reconcile
from evoload.analysis.netload.reading import read_net
from evoload.analysis.netload.sun import Clock, find_sun
from evoload.analysis.studies.catalogue import load_study
from evoload.analysis.studies.runner import Run
from evoload.analysis.studies.sources import StudySource, read_net_load_site
from evoload.core.errors import EvoloadError

TINY = Effort(rows=5000, homes=6, steps=200, trees=40, networks=1)
SAVED = STORED / "split_v1"


def sunshine(stamps, latitude=48):
    """By Cooper's declination, which is not the formula that evoload uses."""
    tilt, place = np.radians(23.45) * np.sin(2 * np.pi * (284 + stamps.day_of_year) / 365), np.radians(latitude)
    angle = np.radians(15 * (stamps.hour + 0.5 - 12))
    return np.maximum(np.asarray(np.sin(place) * np.sin(tilt) + np.cos(place) * np.cos(tilt) * np.cos(angle)), 0)


def home(days=60, start="2023-04-01", seed=0):
    """Hours of a home with panels under passing cloud, and a car that charges on some evenings."""
    stamps, random = (
        pd.date_range(start, periods=24 * days, freq="h", name="time", tz="UTC"),
        np.random.default_rng(seed),
    )
    sky = np.repeat(random.uniform(0.2, 1, days), 24)
    pv = 4 * sunshine(stamps) * sky * random.uniform(0.8, 1, len(stamps))
    car = 3.0 * np.repeat(random.random(days) < 0.5, 24) * stamps.hour.isin([20, 21, 22])
    rest = random.uniform(0.4, 0.8, len(stamps))
    return pd.DataFrame({"net_kw": rest + car - pv, "pv_kw": pv, "car_kw": car, "irradiance": 900 * sky}, stamps)


HOME, LATER = home(), home(28, "2023-05-31", seed=1)


def error(one, other):
    return float(np.sqrt(np.nanmean((np.asarray(one) - np.asarray(other)) ** 2)))


def test_parts_are_found_in_any_case_and_unit():
    table = pd.DataFrame({"Net (kW)": HOME.net_kw, "PV (W)": -1000 * HOME.pv_kw, "Car": 1000 * HOME.car_kw})
    data = evoload.read_submeters(table, "net", "pv,CAR")
    np.testing.assert_allclose(data.parts, np.column_stack([-HOME.pv_kw, HOME.car_kw]), atol=1e-9)
    assert [(part.sign, part.side, part.solar) for part in find_parts(data)] == [(1, -1, True), (1, 1, False)]
    assert evoload.read_submeters(table, "net", "Car", part_unit="kW").parts["Car"].max() == 3000


@pytest.mark.parametrize("form", ["({:.4f})", "{:.4f}-"])
def test_exports_may_be_written_as_in_a_ledger(form, tmp_path):
    cells = [form.format(-value) if value < 0 else f"{value:.4f}" for value in HOME.net_kw]
    HOME.assign(net_kw=cells).to_csv(tmp_path / "home.csv")
    data = evoload.read_submeters(tmp_path / "home.csv", "net_kw", "pv_kw")
    np.testing.assert_allclose(data.meter.load, HOME.net_kw, atol=1e-4)


def test_energy_per_minute_is_told_from_power_at_any_resolution():
    minutes = HOME.set_axis(pd.date_range("2023-04-01", periods=len(HOME), freq="min", tz="UTC"))
    table = pd.DataFrame({"Power": minutes.net_kw + minutes.pv_kw, "Sub_1": minutes.car_kw * 1000 / 60})
    data = evoload.read_submeters(table, "power", "sub_1", unit="kW", resolution="5min")
    assert data.parts["sub_1"].mean() == pytest.approx(HOME.car_kw.mean())


@pytest.mark.parametrize(
    ("load", "scale", "options"),
    [("load_kw", 1, {"part_unit": "W"}), ("load_w", 1000, {}), ("use", 1000, {"unit": "W"})],
)
def test_the_terms_of_a_difference_each_have_one_unit(load, scale, options):
    table = pd.DataFrame({load: scale * (HOME.net_kw + HOME.pv_kw), "pv": 1000 * HOME.pv_kw})
    data = evoload.read_submeters(table, f"{load} - pv", "pv", **options)
    np.testing.assert_allclose(data.parts["pv"], HOME.pv_kw, atol=1e-9)
    for meter in (data.meter, read_net(table, data.column, ["pv"], dict(data.reading), {})):
        np.testing.assert_allclose(meter.load, HOME.net_kw, atol=1e-9)


def test_solar_is_known_by_its_readings_and_the_net_load_may_be_a_difference():
    table = pd.DataFrame({"use-all": HOME.net_kw + HOME.pv_kw, "roof": HOME.pv_kw})
    data = evoload.read_submeters(table, "use-all - roof", "roof", unit="kW")
    np.testing.assert_allclose(data.meter.load, HOME.net_kw, atol=1e-9)
    assert [(part.sign, part.side, part.solar) for part in find_parts(data)] == [(-1, 1, True)]


@pytest.mark.parametrize(
    ("rows", "parts", "options", "message"),
    [
        (None, "wind", {}, "no column 'wind'.*'pv_kw'"),
        (None, "pv_kw,PV_KW", {}, "named twice"),
        (None, " ,", {}, "names no column"),
        (100, "pv_kw", {}, "4.2 days"),
        (None, "pv_kw", {"horizon": "90min"}, "whole number of steps"),
        (None, "car_kw", {"horizon": "6h"}, "none of the parts"),
        (None, "pv_kw", {"latitude": 100}, "-90 to 90"),
    ],
)
def test_bad_requests_name_their_cause(rows, parts, options, message):
    with pytest.raises(EvoloadError, match=message):
        evoload.fit_split(evoload.read_submeters(HOME[:rows], "net_kw", parts), **options)


def test_a_dead_solar_meter_is_not_learnt_from():
    table = HOME.assign(pv_kw=HOME.pv_kw.mask((HOME.index >= "2023-04-10") & (HOME.index < "2023-04-20"), 0))
    missing = usable(evoload.read_submeters(table, "net_kw", "pv_kw"))[0].parts["pv_kw"].isna()
    assert missing["2023-04-10":"2023-04-19"].all()
    assert missing.sum() < 11 * 24


@pytest.mark.parametrize("latitude", [52, -34])
def test_one_season_gives_the_nights_of_the_others(latitude):
    year = pd.date_range("2023-01-01", periods=8760, freq="h", tz="UTC")
    light, hour = sunshine(year, latitude), timedelta(hours=1)
    sun = find_sun(light[:2000], Clock(year[:2000], hour, "UTC"))
    up = sun.is_up(Clock(year, hour, "UTC"))
    assert abs(sun.latitude - latitude) < 6
    assert light[~up].sum() < 0.001 * light.sum()
    assert not up[pd.Series(light).rolling(5, center=True).max() == 0].any()


def test_estimates_keep_signs_nights_and_the_sum():
    parts = [
        LoadPart(name="pv", sign=-1, side=1, solar=True, size=1),
        LoadPart(name="car", sign=1, side=1, solar=False, size=1),
    ]
    net, day = np.array([1, 1, -2, 1, np.nan]), np.array([False, True, True, True, True])
    raw = np.array([[0.5, 0.2], [-0.1, -0.3], [1.5, 0], [1, 3], [1, 1]])
    expected = [[0, 0.2, 0.8], [0, 0, 1], [2, 0, 0], [1, 2, 0], [np.nan] * 3]
    np.testing.assert_allclose(reconcile(net, raw, parts, "load", day), expected)
    np.testing.assert_allclose(reconcile(net, raw, parts, "none", day)[:2], [[0, 1, 0], [0, 1, 0]])
    whole = evoload.read_submeters(HOME.assign(all_kw=HOME.net_kw + HOME.pv_kw), "net_kw", "all_kw,pv_kw")
    assert find_rest(whole, find_parts(whole)) == "none"


@pytest.fixture(scope="module")
def stored():
    return evoload.load_split(SAVED / "model")


def test_stored_model_gives_its_estimates(stored):
    meter = stored.read(SAVED / "meter.csv.gz")
    for name, table in (("parts", stored.apply(meter)), ("forecast", stored.forecast(meter))):
        expected = pd.read_csv(SAVED / f"{name}.csv.gz")
        pd.testing.assert_frame_equal(table.drop(columns="timestamp"), expected, atol=1e-3, check_dtype=False)


def test_only_the_net_load_is_read_under_any_name(stored):
    expected = stored.apply(stored.read(LATER))
    scrambled = LATER.assign(pv_kw=9.0, car_kw=LATER.pv_kw, irradiance=0.0)
    for table in (scrambled, scrambled.rename(columns={"net_kw": "Netto"}), LATER.net_kw.rename("heat").to_frame()):
        pd.testing.assert_frame_equal(stored.apply(stored.read(table, unit="kW")), expected)
    with pytest.raises(EvoloadError, match="only the parts"):
        stored.read(LATER[["pv_kw", "car_kw"]])


def test_gaps_stay_empty_and_a_larger_home_gets_larger_parts(stored):
    meter = stored.read(LATER)
    whole, hole = stored.apply(meter), (np.arange(len(meter)) // 72 == 3) | (np.arange(len(meter)) % 50 == 7)
    holed = stored.apply(with_load(meter, meter.load.mask(hole)))
    assert (holed.pv_kw.isna() == hole).all()
    assert error(holed.pv_kw, whole.pv_kw) < 0.1
    large = with_load(meter, 20 * meter.load)
    assert error(stored.apply(large).pv_kw / 20, LATER.pv_kw) < 1.5 * error(whole.pv_kw, LATER.pv_kw)
    np.testing.assert_allclose(stored.apply(large, scale=20).pv_kw / 20, whole.pv_kw, atol=1e-4)


def test_other_steps_are_resampled_or_refused(stored):
    fine = stored.apply(
        stored.read(LATER.reindex(pd.date_range("2023-05-31", periods=28 * 96, freq="15min", tz="UTC")).ffill())
    )
    np.testing.assert_allclose(fine.pv_kw, stored.apply(stored.read(LATER)).pv_kw, atol=1e-4)
    coarse, means = stored.apply(stored.read(LATER, resolution="2h")), LATER.resample("2h").mean()
    np.testing.assert_allclose(coarse.remainder + coarse.car_kw - coarse.pv_kw, means.net_kw, atol=1e-9)
    assert error(coarse.pv_kw, means.pv_kw) < 0.4 * means.pv_kw.std()
    with pytest.raises(EvoloadError, match="steps of 1h, and these are of 1d"):
        stored.apply(stored.read(LATER, resolution="1d"))


def test_a_forecast_reads_nothing_after_its_origin(stored):
    meter, leads = stored.read(LATER), np.arange(1, 7)
    origin = 20 * 24 + 9
    live = stored.forecast(meter.head(origin), scale=1)
    np.testing.assert_allclose(live.pv_kw, stored.ahead_of(meter, origin - 1 + leads, leads)[:, 0], atol=1e-5)
    assert live.timestamp[0] == meter.load.index[origin]
    blind = stored.forecast(replace(meter.head(origin), known_ahead=pd.DataFrame()), scale=1)
    assert "no 'irradiance'" in blind.attrs["notes"][0]
    assert 0 < error(blind.pv_kw, live.pv_kw) < 1


def test_damaged_newer_and_other_models_are_refused(tmp_path):
    folder = shutil.copytree(SAVED / "model", tmp_path / "model")
    with pytest.raises(EvoloadError, match="another kind of model"):
        evoload.load(folder)
    (folder / "split_1_1.onnx").write_bytes(b"")
    with pytest.raises(EvoloadError, match="missing or damaged"):
        evoload.load_split(folder)
    (folder / "manifest.json").write_text(json.dumps({"kind": "split", "format_version": 2}))
    with pytest.raises(EvoloadError, match="Upgrade"):
        evoload.load_split(folder)


@pytest.mark.slow
def test_fit_beats_the_baselines_and_the_command_applies_it_without_tensorflow(tmp_path):
    data = evoload.read_submeters(HOME.assign(pv_kw=-HOME.pv_kw), "net_kw", "pv_kw,car_kw")
    model = evoload.fit_split(data, preset=TINY, workers=1)
    scores = model.scores.pivot_table("rmse", "part", "model")
    assert (scores["evoload"] < 0.6 * scores["daily_profile"]).all()
    model.save(tmp_path / "model")
    winter = home(21, "2023-12-01", seed=2)
    winter[["net_kw"]].to_csv(tmp_path / "net.csv")
    arguments = ["split", "apply", "model", "net.csv", "--out", "parts.csv"]
    done = call(sys.executable, "-X", "importtime", "-m", "evoload", *arguments, cwd=tmp_path)
    assert "onnxruntime" in done.stderr
    assert "tensorflow" not in done.stderr
    table = pd.read_csv(tmp_path / "parts.csv")
    assert list(table) == ["timestamp", "pv_kw", "car_kw", "remainder"]
    parts = table.drop(columns="timestamp")
    rounding = 5e-6 * parts.abs().sum(axis=1).to_numpy() + 1e-9  # each has six digits
    np.testing.assert_array_less(np.abs(parts.sum(axis=1).to_numpy() - winter.net_kw.to_numpy()), rounding)
    assert table.pv_kw.max() == 0 == table.car_kw.min()
    assert not table.pv_kw[(winter.index.hour < 6) | (winter.index.hour > 17)].any()
    assert error(table.car_kw, winter.car_kw) < 0.5 * winter.car_kw.std()


def test_the_study_finds_its_columns(tmp_path):
    study, path = load_study("prosumer"), tmp_path / "homes.csv"
    load = HOME.net_kw + HOME.pv_kw
    pd.DataFrame({"load_1": load, "pv_1": HOME.pv_kw, "load_2": 2 * load, "pv_2": HOME.pv_kw}).to_csv(path)
    assert read_net_load_site(StudySource(path, {"unit": "kW"}), study).submeters.column == "load_1 - pv_1"
    assert (
        read_net_load_site(StudySource(path, {"unit": "kW"}, parts="pv_2"), study).submeters.column == "load_2 - pv_2"
    )
    load.rename("load").to_csv(path)
    with pytest.raises(EvoloadError, match="--column and --parts"):
        read_net_load_site(StudySource(path), study)


@pytest.mark.slow
def test_the_study_scores_every_row_on_the_last_readings_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setitem(EFFORTS, "quick", TINY)
    HOME.to_csv(tmp_path / "home.csv")
    chosen = {"tasks": ["split-3h", "solar-3h"], "models": ["evoload", "svr"], "workers": 1}
    runs = [
        Run(load_study("prosumer"), StudySource(tmp_path / "home.csv"), tmp_path / "out", **chosen) for _ in range(2)
    ]
    results = runs[0].run()
    errors = results.set_index(["task", "model"])["rmse"]
    assert errors["solar-3h", "persistence"] == pytest.approx(error(HOME.pv_kw[1008:], HOME.pv_kw[1005:-3]))
    for task in chosen["tasks"]:
        assert max(errors[task, "evoload"], errors[task, "svr"]) < errors[task, "daily_profile"]
    assert "flatters" in (tmp_path / "out" / "report.html").read_text()
    pd.testing.assert_frame_equal(runs[1].run(), results)
    assert runs[1].cache.reused == 4
