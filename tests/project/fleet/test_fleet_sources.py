"""A fleet's meters come out the same from a folder, a long table and a wide one."""

import gzip
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import real_data

from evoload.core.config.reading import ReadingOptions
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError
from evoload.core.progress import silent
from evoload.meter.reading import limits
from evoload.project.fleet.sources import find_sources

STAMPS = pd.date_range("2024-03-11", periods=96, freq="h", tz="UTC", name="timestamp")
WIDE = pd.DataFrame(
    {name: base + np.arange(96) % 7 / 4 for name, base in {"007": 10, "Gas Works": 20, "b1": 30}.items()}, STAMPS
)
LONG = WIDE.melt(var_name="meter", value_name="kW", ignore_index=False).reset_index()


@pytest.fixture
def find(tmp_path_factory):
    def found(path, sites=None, weather=None, ignore=None, **options):
        scratch = tmp_path_factory.mktemp("scratch")
        sources = find_sources(
            path,
            ReadingOptions.parse({"timezone": "UTC", "unit": "kW"} | options),
            sites,
            scratch,
            silent,
            weather,
            ignore,
        )
        return {source.name: source for source in sources}

    return found


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "meters").mkdir()
    for name, suffix in zip(WIDE, (".csv.gz", ".csv", ".CSV"), strict=True):
        WIDE[name].rename("kW").to_csv(tmp_path / "meters" / f"{name}{suffix}")
    return tmp_path / "meters"


def read(source):
    return pickle.loads(pickle.dumps(source.files())).read()


def assert_the_meters(sources, expected=WIDE):
    assert list(sources) == sorted(expected)
    for name, source in sources.items():
        load, wanted = read(source).load, expected[name].dropna()
        assert load.index.tolist() == wanted.index.tolist()
        assert load.tolist() == pytest.approx(wanted.tolist())


def german(table, path):
    text = table.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=table is WIDE, lineterminator="\r\n")
    path.write_bytes(f"Lastgänge\r\n\r\n{text}Ende des Berichts\r\n".encode("utf-16"))


FORMS = {
    "long.csv": lambda path: LONG.to_csv(path, index=False),
    "by_time.csv.gz": lambda path: LONG.sort_values("timestamp").to_csv(path),
    "other_words.csv": lambda path: LONG.set_axis(["ds", "which", "y"], axis=1).to_csv(path, index=False),
    "two_ids.csv": lambda path: LONG.assign(customer="Acme", quality="A").to_csv(path, index=False),
    "long.parquet": lambda path: LONG.astype({"meter": "category"}).to_parquet(path),
    "long.txt": lambda path: german(LONG, path),
    "wide.csv": lambda path: WIDE.to_csv(path),
    "with_units.csv.zip": lambda path: (WIDE * 1000).add_suffix(" (W)").to_csv(path),
    "with_total.csv": lambda path: WIDE.assign(Total=WIDE.sum(axis=1), holiday=0).reset_index().to_csv(path),
    "wide.parquet": lambda path: WIDE.rename_axis(None).to_parquet(path),
    "wide.txt": lambda path: german(WIDE, path),
    "long.xlsx": lambda path: LONG.assign(timestamp=LONG.timestamp.dt.tz_localize(None)).to_excel(path, index=False),
    "wide.xlsx": lambda path: WIDE.tz_localize(None).to_excel(path),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_table_gives_the_same_meters(form, find, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 2000)  # several blocks, the first with only one meter
    FORMS[form](tmp_path / form)
    assert_the_meters(find(tmp_path / form))


def test_only_the_meter_files_of_a_folder_are_meters(find, folder):
    for stray in ("README", "LICENSE.txt", ".DS_Store", "notes.md", "params.yaml", "weather.csv", "out/summary.csv"):
        (folder / stray).parent.mkdir(exist_ok=True)
        (folder / stray).write_text("no readings")
    WIDE["b1"].rename("temperature").to_csv(folder / "weather.csv")
    (folder.parent / "beside.csv").write_text("no readings")
    for path in (folder, folder.parent):
        sources = find(path, weather=folder / "weather.csv", ignore=folder / "out")
        assert_the_meters(sources)
    assert read(sources["007"]).known_ahead["temperature"].iloc[1] == 30.25


def test_an_archive_is_a_folder_and_a_folder_of_downloads_is_a_meter(find, folder, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"export/{file.name}")
    assert_the_meters(find(tmp_path / "all.zip"))
    for name in WIDE:
        (tmp_path / "each" / name).mkdir(parents=True)
        for part in (0, 48):
            WIDE[name].rename("kW")[part : part + 48].to_csv(tmp_path / "each" / name / f"{part}.csv")
    assert_the_meters(find(tmp_path / "each"))


def test_long_tables_in_a_folder_are_joined_by_id(find, tmp_path):
    for day, rows in LONG.groupby(LONG.timestamp.dt.day // 13):
        rows.to_csv(tmp_path / f"export {day}.csv", index=False)
    assert_the_meters(find(tmp_path))


@pytest.mark.parametrize("form", ["one id", "name", "long.parquet", "wide.csv", "wide.parquet"])
def test_monthly_tables_of_any_form_are_joined(form, find, tmp_path):
    table = WIDE.copy()
    if form == "one id":
        table.iloc[48:, :2] = np.nan
    for month, rows in (("jan", table[:48]), ("feb", table[48:])):
        if not form.startswith("wide"):
            rows = rows.melt(var_name="name" if form == "name" else "meter", value_name="kW", ignore_index=False)
        path = tmp_path / f"{month}.{'parquet' if 'parquet' in form else 'csv'}"
        (rows.dropna().to_parquet if "parquet" in form else rows.dropna().to_csv)(path)
    assert_the_meters(find(tmp_path), table)


def test_homes_with_the_same_circuits_are_not_joined(find, tmp_path):
    for home, rows in (("a", WIDE), ("b", WIDE[:20] / 2)):
        rows.set_axis(["oven", "fridge", "lights"], axis=1).to_csv(tmp_path / f"{home}.csv")
    assert list(find(tmp_path)) == ["a", "b"]


def test_overlapping_downloads_of_a_wide_table_are_joined(find, tmp_path):
    WIDE[:70].to_csv(tmp_path / "a.csv")
    WIDE[20:].to_csv(tmp_path / "b.csv")
    assert_the_meters(find(tmp_path))


def test_a_total_beside_its_buildings_is_left_out(find, tmp_path):
    table = WIDE.assign(**{"Total Fitness": 3.0 + np.arange(96) % 2})
    table.assign(**{"Campus total": 1.02 * table.sum(axis=1)}).add_suffix(" (kWh)").to_csv(tmp_path / "t.csv")
    sources = find(tmp_path / "t.csv")
    assert_the_meters(sources, table)
    assert "left out of the meters: 'Campus total (kWh)'" in sources["b1"].notes[0]


def test_folders_beside_files_are_read_or_named(find, folder):
    (folder / "c").mkdir()
    WIDE["b1"].rename("kW").to_csv(folder / "c" / "jan.csv")
    WIDE["b1"].rename("temperature").to_csv(folder / "weather.csv")
    sources = find(folder)
    assert list(sources) == list(WIDE)
    assert "'weather.csv' is left out" in sources["b1"].notes[0] and "'c'" in sources["b1"].notes[1]
    for names, file in ((["Gas Works", "b1"], "007.csv.gz"), (["b1", "c"], "Gas Works.csv"), (["c"], "b1.CSV")):
        (folder / file).unlink()
        assert list(find(folder)) == names


def test_an_unrelated_list_of_sites_is_left_out_with_a_note(find, folder):
    (folder.parent / "sites.csv").write_text("site,lat,lon\nb1,1,2")
    assert "list of sites is left out" in read(find(folder)["b1"]).notes[0]


def test_a_bad_file_and_two_of_one_name_fail_alone(find, folder):
    (folder / "b1.csv.gz").write_bytes(gzip.compress((folder / "b1.CSV").read_bytes()))
    (folder / "block.2.csv").write_bytes(b"")
    sources = find(folder)
    assert list(sources) == ["007", "Gas Works", "b1", "block.2"]
    assert len(read(sources["007"])) == 96
    with pytest.raises(EvoloadError, match=r"'b1.CSV', 'b1.csv.gz' give the same name"):
        read(sources["b1"])
    with pytest.raises(EvoloadError, match=r"^block.2.csv: it is empty"):
        read(sources["block.2"])


@pytest.mark.parametrize("fault", [{"kW": "broken"}, {"kW": ""}, {"timestamp": "soon"}, {"kW": '"x'}, "wide"])
def test_a_bad_meter_in_a_table_fails_alone(fault, find, tmp_path):
    table = WIDE.assign(bad="broken").reset_index()
    if fault != "wide":
        table = pd.concat([LONG[:96].assign(meter="bad", **fault), LONG])
    (tmp_path / "t.csv").write_text(table.to_csv(index=False).replace('"""x"', '"x'))
    sources = find(tmp_path / "t.csv")
    with pytest.raises(EvoloadError, match=r"^t.csv: "):
        read(sources.pop("bad"))
    assert_the_meters(sources)


def test_a_name_in_a_code_page_may_first_come_late_in_a_table(find, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 2000)
    LONG.replace({"b1": "Küche"}).to_csv(tmp_path / "t.csv", index=False, encoding="cp1252")
    assert_the_meters(find(tmp_path / "t.csv"), WIDE.rename(columns={"b1": "Küche"}))


def test_one_row_with_many_more_cells_stops_no_table(find, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLANKS", 100)
    (tmp_path / "t.csv").write_text(LONG.to_csv(index=False) + "Printed" + ",x" * 500)
    assert_the_meters(find(tmp_path / "t.csv"))


def test_a_wide_table_holds_new_meters_coarse_meters_and_weather(find, tmp_path):
    table = WIDE.assign(new=WIDE["b1"][48:], coarse=WIDE["b1"][::2])
    table.assign(**{"Temperature": 5.5}).to_csv(tmp_path / "t.csv")
    sources = find(tmp_path / "t.csv")
    assert_the_meters(sources, table)
    assert read(sources["new"]).known_ahead.index[0] == STAMPS[48]


def test_the_whole_table_settles_the_dates_of_a_short_meter(find, tmp_path):
    table = WIDE.assign(short=WIDE["b1"][:48])  # 11/03 and 12/03 could be November and December
    rows = table.melt(var_name="site", value_name="kW", ignore_index=False).dropna()
    rows.to_csv(tmp_path / "t.csv", date_format="%d/%m/%Y %H:%M")
    assert_the_meters(find(tmp_path / "t.csv"), table)


def test_meters_of_one_name_at_two_sites_are_told_apart(find, tmp_path):
    pd.concat([LONG.assign(site="north"), LONG.assign(site="south")]).to_csv(tmp_path / "t.csv", index=False)
    assert list(find(tmp_path / "t.csv"))[:3] == ["007/north", "007/south", "Gas Works/north"]


def test_one_meters_columns_and_tariffs_are_no_fleet(find, tmp_path):
    columns = WIDE.set_axis(["Import (kWh)", "Export (kWh)", "Cost"], axis=1)
    columns.to_csv(tmp_path / "home.csv")
    assert_the_meters(find(tmp_path / "home.csv"), pd.DataFrame({"home": WIDE["007"]}))
    tariffs = pd.concat([LONG.assign(tariff="peak"), LONG.assign(tariff="off-peak")])
    tariffs.to_csv(tmp_path / "t.csv", index=False)
    assert_the_meters(find(tmp_path / "t.csv"), 2 * WIDE)


@pytest.mark.slow
def test_a_wide_table_may_have_more_columns_than_one_meters_file(find, tmp_path):
    pd.DataFrame(np.arange(2100) + np.zeros((4, 1)), STAMPS[:4]).add_prefix("m").to_csv(tmp_path / "t.csv")
    sources = find(tmp_path / "t.csv")
    assert len(sources) == 2100
    assert read(sources["m2099"]).load.tolist() == [2099] * 4


def test_nem12_gives_a_meter_for_each_nmi(find, meter_file):
    lines = ["100,NEM12,202403150000,A,B"]
    for day, nmi, kwh in (("20240311", "N1", "1"), ("20240311", "N2", "2"), ("20240312", "N1", "3")):
        lines += [f"200,{nmi},E1,E1,E1,N1,1,kWh,30,", ",".join(["300", day, *[kwh] * 48, "A"])]
    loads = {name: read(source).load.tolist() for name, source in find(meter_file(*lines, "900")).items()}
    assert loads == {"N1": [2] * 48 + [6] * 48, "N2": [4] * 48}


def test_sites_give_zones_and_countries_and_a_bad_one_fails_alone(find, folder):
    rows = [
        "Our sites",
        "Area;Site ID;TIME ZONE;Country",
        "1;7;europe/zurich;ch",
        "2;gas\u00a0works;Mars/Base;",
        "3;b1;;XX",
    ]
    (folder / "Sites.csv").write_text("\n".join(rows), encoding="utf-8-sig")
    sources = find(folder, timezone="Europe/London")
    settings = sources["007"].files().settings(Settings())
    assert read(sources["007"]).timezone == settings.data.timezone == "Europe/Zurich"
    assert settings.forecast.country == "ch"
    with pytest.raises(EvoloadError, match="'Mars/Base' is not a time zone"):
        read(sources["Gas Works"])
    with pytest.raises(EvoloadError, match="no holidays are known for 'XX'"):
        read(sources["b1"])


@pytest.mark.parametrize(("text", "told"), [("a,b\n1,2", "no headings"), ("meter,country\nother,GB", "lists none")])
def test_a_list_of_sites_that_says_nothing_is_refused(text, told, find, folder, meter_file):
    with pytest.raises(EvoloadError, match=told):
        find(folder, sites=meter_file(text))


def test_a_digest_follows_only_its_own_readings_and_site(find, tmp_path):
    def digests(table):
        table.to_csv(tmp_path / "t.csv", index=False)
        return np.array([source.digest for source in find(tmp_path / "t.csv").values()])

    before = digests(LONG)
    assert (digests(LONG[:-1]) != before).tolist() == [False, False, True]
    (tmp_path / "sites.csv").write_text("meter,country\n007,GB")
    assert (digests(LONG) != before).tolist() == [True, False, False]


def test_the_buildings_are_found_from_above_and_within(find):
    for path in (real_data("buildings"), real_data("buildings") / "meters"):
        sources = find(path)
        assert len(sources) == 36
        assert sources["Office_Abbey"].site.timezone == "America/Phoenix"
