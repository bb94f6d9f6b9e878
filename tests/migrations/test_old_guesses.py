"""A stored project or fleet keeps the reading that it had."""

import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from released_support import FIRST_RELEASE, RELEASES, unpack
from support import STORED, call, edit_params

from evoload.app.cli.fleet import fleet_settings
from evoload.core.config.settings import Settings, load_settings
from evoload.core.errors import AmbiguousFileError
from evoload.core.progress import silent
from evoload.feeds.replies import SourceState, read_reply
from evoload.meter.store import load_meter
from evoload.migrations.fleet import next_request
from evoload.project.data.reading import read_with
from evoload.project.fleet.request import Request, last_request
from evoload.project.fleet.sources import find_sources
from evoload.project.fleet.store import Store
from evoload.project.layout import Project
from evoload.project.live import LiveSite

PARAMS = "# My site.\nversion: 1\ndata:\n  unit: null  # ask the landlord\nforecast: {country: NO, gap: 0h}\n"
VALUES = np.random.default_rng(0).uniform(1, 3, 96).round(2)


def write(path, heading, day, values=VALUES, footer=""):
    times = pd.date_range(day, periods=len(values), freq="15min")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(pd.Series(values, times, name=heading).to_csv(index_label="time") + footer)
    return path


def old_project(root, *headings, params=PARAMS):
    (root / "params.yaml").write_text(params)
    for at, heading in enumerate(headings, 1):
        write(root / "data" / "raw" / f"{at:06}_export.csv", heading, f"2024-05-{12 + at}")
    return Project(root)


def test_the_guesses_are_written_down_among_the_comments(tmp_path):
    project = old_project(tmp_path, "value", "W")
    (tmp_path / "params.yaml").chmod(0o600)
    np.testing.assert_allclose(read_with(project).load, [*VALUES, *VALUES / 1000])
    text = (tmp_path / "params.yaml").read_text()
    assert yaml.safe_load(text)["data"] == {"unit": "kW", "timezone": "UTC", "mislabelled": []}
    assert text.startswith("# My site.\nversion: 2\n") and "# ask the landlord" in text
    assert (project.settings.forecast.country, project.settings.forecast.gap) == ("NO", "auto")
    assert Project(tmp_path).settings == project.settings
    assert (tmp_path / "params.yaml").stat().st_mode & 0o777 == 0o600


def test_each_file_keeps_its_own_guess_and_a_new_one_is_asked(tmp_path):
    project = old_project(tmp_path, "value", "usage")
    write(project.raw / "000003_short.csv", "kW", "2024-05-15", footer="Total,1\n")
    np.testing.assert_allclose(read_with(project).load, [*VALUES, *4 * VALUES, *VALUES])
    with pytest.raises(AmbiguousFileError, match="gives no unit"):
        read_with(project, [write(tmp_path / "new" / "000001_export.csv", "value", "2024-05-16")])


def test_a_unit_that_overruled_a_heading_still_does(tmp_path):
    project = old_project(tmp_path, "value", "kW", params="data: {unit: kWh, timezone: Europe/Berlin}\n")
    np.testing.assert_allclose(read_with(project).load, [*4 * VALUES, *4 * VALUES])


def test_each_file_keeps_the_encoding_that_it_was_read_in(tmp_path):
    """The Greek file and the Korean one in the archive would be misjudged today. The German one needs no option."""
    project = old_project(tmp_path, params="version: 1\ndata: {timezone: UTC, unit: kW}\n")
    for at, (heading, page) in enumerate([("Ημερομηνία", "cp1253"), ("날짜", "cp949"), ("Zähler", "cp1252")], 1):
        file = write(project.raw / f"{at:06}_a.csv", "Ισχύς" if at == 1 else "kW", f"2024-05-{12 + at}")
        file.write_bytes(file.read_text().replace("time", heading).encode(page))
    with zipfile.ZipFile(project.raw / "000002_a.zip", "w") as archive:
        archive.write(project.raw / "000002_a.csv", "b.csv")
    (project.raw / "000002_a.csv").unlink()
    meter = read_with(project)
    assert meter.load.tolist() == [*VALUES] * 3 and "The load is 'Ισχύς'." in meter.notes
    pinned = {"000001_a.csv": {"encoding": "cp1253"}, "000002_a.zip/b.csv": {"encoding": "cp949"}}
    assert yaml.safe_load((tmp_path / "params.yaml").read_text())["data"]["per_file"] == pinned


def test_the_meters_of_a_stored_table_keep_their_names(tmp_path):
    out, table = unpack("fleet", tmp_path, "0c70d7c") / "out", tmp_path / "table.csv"
    times = pd.date_range("2024-05-13", periods=len(VALUES), freq="h", tz="UTC", name="time")
    pd.DataFrame({"Πάτρα": VALUES, "Αθήνα": VALUES}, times).rename_axis("Ημερομηνία").to_csv(table, encoding="cp1253")

    def names(options):
        return [each.name for each in find_sources(table, options, None, tmp_path / "scratch", silent)]

    assert names(Settings().data) != ["Αθήνα", "Πάτρα"]
    assert names(next_request(out, Request(path=table, settings=Settings())).settings.data) == ["Αθήνα", "Πάτρα"]


def test_the_clock_stays_local(tmp_path):
    project = old_project(tmp_path, params="version: 1\ndata: {timezone: Europe/Berlin}\n")
    write(project.raw / "000001_export.csv", "kW", "2024-03-31")
    assert read_with(project).load.tolist() == [*VALUES[:8], *VALUES[12:]]


@pytest.mark.parametrize(("params", "hours_ahead"), [("", 0), ("data: {timezone: Europe/Berlin}", 1)])
def test_weather_stays_on_the_clock_of_the_meter(tmp_path, params, hours_ahead):
    project = old_project(tmp_path, params=params)
    write(project.raw / "000001_export.csv", "kW", "2024-03-31T00:00Z")
    write(project.weather / "000001_weather.csv", "temperature °C", "2024-03-31")
    assert read_with(project).known_ahead["temperature"].iloc[0] == VALUES[4 * hours_ahead]


def test_a_source_keeps_its_own_guess(tmp_path):
    params = PARAMS + "sources:\n  readings: {kind: folder, path: inbox}\n"
    settings = old_project(tmp_path, "value", params=params).settings
    state = SourceState.of("readings", settings.sources.readings)
    reply = read_reply(write(tmp_path / "reply.csv", "usage", "2024-05-14"), settings.data, state, "UTC")
    np.testing.assert_allclose(reply.load, 4 * VALUES)


def test_settings_that_cannot_be_written_are_upgraded_in_memory(tmp_path, monkeypatch):
    project = old_project(tmp_path, "usage")
    monkeypatch.setattr("tempfile.mkdtemp", lambda *_: open("/", "w"))  # noqa: PTH123, SIM115  (root may write anywhere)
    np.testing.assert_allclose(read_with(project).load, 4 * VALUES)
    assert (tmp_path / "params.yaml").read_text() == PARAMS


def test_the_upgrade_waits_until_the_readings_are_there(tmp_path):
    assert old_project(tmp_path).settings.version == 1
    assert old_project(tmp_path, "usage").settings.data.unit == "kWh"


@pytest.mark.slow
@pytest.mark.parametrize("release", [FIRST_RELEASE, *RELEASES])
def test_a_released_project_has_the_readings_that_it_prepared(tmp_path, release):
    project = Project(unpack("project", tmp_path, release))
    prepared = load_meter(project.prepared).load
    np.testing.assert_array_equal(read_with(project).load.reindex(prepared.index)[:100], prepared[:100])
    assert yaml.safe_load((tmp_path / "params.yaml").read_text())["version"] == 2


@pytest.mark.slow
def test_a_bare_dvc_repro_upgrades_the_project_and_leaves_its_stage_up_to_date(tmp_path):
    root = unpack("project", tmp_path, FIRST_RELEASE)
    prepared = load_meter(Project(root).prepared).fingerprint()
    call("dvc", "repro", "--force", "--single-item", "ingest", cwd=root)
    assert load_meter(Project(root).prepared).fingerprint() == prepared
    assert yaml.safe_load((root / "params.yaml").read_text())["data"]["unit"] == "kW"
    assert json.loads(call("dvc", "status", "--json", "ingest", cwd=root).stdout) == {}


def test_upgraded_settings_open_as_they_were_stored(tmp_path):
    shutil.copytree(STORED / "settings_with_guesses", tmp_path / ".evoload")
    assert last_request(tmp_path).settings.data.per_file["hall"]["unit"] == "kWh"
    assert load_settings(tmp_path / ".evoload" / "params.yaml").data.for_source().clock == "local"


def test_each_meter_of_a_fleet_keeps_its_guess_from_run_to_run(tmp_path):
    folder = unpack("fleet", tmp_path, "0c70d7c")
    out, meters = folder / "out", tmp_path / "elsewhere"
    store, stored = Store(out), json.loads((out / ".evoload" / "fleet.json").read_text())
    stored["settings"]["data"]["timezone"] = None
    (out / ".evoload" / "fleet.json").write_text(json.dumps(stored))
    next_request(out, None)  # so that the store can be read
    fitted = store.state(min((folder / "meters").glob("*")).name.partition(".")[0])
    assert fitted.summary is not None
    for name in ("value", "usage"):
        write(meters / f"{name}.csv", name, "2024-05-13")
        store.put(name, fitted)
    write(meters / "new.csv", "value", "2024-05-13")
    asked = Request(path=meters, settings=Settings())
    for _ in range(2):
        (request := next_request(out, asked)).save(out)
        found = {each.name: each for each in find_sources(meters, request.settings.data, None, tmp_path / "s", silent)}
        np.testing.assert_allclose(found["value"].files().read().load, VALUES)
        np.testing.assert_allclose(found["usage"].files().read().load, 4 * VALUES)
        with pytest.raises(AmbiguousFileError, match=r"--timezone ZONE --unit UNIT$"):
            found["new"].files().read()
    assert (last_request(out).format_version, request.key) == (3, asked.key)


@pytest.mark.parametrize("release", RELEASES)
def test_the_upgrade_refits_no_meter(tmp_path, release):
    out = unpack("fleet", tmp_path, release) / "out"
    request, store = next_request(out, None), Store(out)
    sources = find_sources(request.path, request.settings.data, None, tmp_path / "scratch", silent)
    fitted = [entry for each in sources if (entry := store.state(each.name)).summary]
    assert {entry.settings_key for entry in fitted} == {request.key}


@pytest.mark.parametrize(("days_short", "days_read"), [(2, 38), (20, 40)])
def test_a_channel_that_is_only_late_no_longer_halves_the_latest_load(tmp_path, days_short, days_read):
    """One that ended weeks ago was taken out of use, and the readings since then stay."""
    project = old_project(tmp_path, params="version: 1\ndata: {column: 'A,B'}\n")
    times = pd.date_range("2024-05-01", periods=40 * 24, freq="h", tz="UTC")
    rows = pd.DataFrame({"time": times, "channel": "A", "kWh": np.resize(VALUES, len(times))})
    project.raw.mkdir(parents=True)
    pd.concat([rows, rows[: -24 * days_short].assign(channel="B")]).to_csv(project.raw / "000001_a.csv", index=False)
    assert read_with(project).load.count() == 24 * days_read


@pytest.mark.slow
def test_the_guesses_that_are_written_down_are_no_edit(tmp_path):
    site = LiveSite(Project(unpack("project", tmp_path, FIRST_RELEASE)))
    last = site.meter().load.tail(1)
    site.add_readings(list((last + 1).items()))  # so the readings no longer have the champion's hash
    assert not site.edits() and site.forecast().forecast.version == 1 and site.forecast().forecast.label == "evoload"
    edit_params(tmp_path, data={"unit": "W"})
    assert site.forecast().forecast.label.endswith("(fallback)")


@pytest.mark.parametrize(("version", "flags", "gap"), [(1, {}, "auto"), (1, {"gap": "0h"}, "0h"), (2, {}, "0h")])
def test_a_fleet_takes_the_old_default_gap_as_auto_from_its_first_run_on(tmp_path, version, flags, gap):
    (params := tmp_path / "params.yaml").write_text(f"version: {version}\nforecast: {{gap: 0h}}")
    asked = Request(path=tmp_path, settings=fleet_settings(params, {"forecast": flags}, None))
    (first := next_request(tmp_path, asked)).save(tmp_path)
    assert first.settings.forecast.gap == gap and next_request(tmp_path, None) == first
