"""A channel that a later file or reply lacks never halves the load."""

import numpy as np
import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.config.feeds import SourceSettings
from evoload.core.config.reading import ReadingOptions
from evoload.feeds.replies import Part, SourceState, read_reply
from evoload.meter.reader import read_with
from evoload.meter.reading.context import Context

HOURS = pd.date_range("2024-05-01", periods=24 * 6, freq="h", tz="Etc/GMT-10", name="time")
USED = pd.DataFrame(np.random.default_rng(0).uniform(30, 50, (len(HOURS), 2)).round(2), HOURS, ["T1", "T2"])
OLD, NEW, NEWER = USED[:96], USED[96:120], USED[120:]
LAYOUTS = ["named", "columns", "rows", "nem12"]


def text_of(table, layout):
    if layout == "nem12":
        lines = ["100,NEM12,202406010000,A,B"]
        for name, values in table.dropna(axis=1, how="all").items():
            lines.append(f"200,NMI1,E1E2,{name},E{name[1]},N1,M1,kWh,60,")
            days = values.dropna().groupby(lambda time: time.date())
            lines += [f"300,{day:%Y%m%d},{','.join(map(str, each))},A,,,," for day, each in days]
        return "\n".join([*lines, "900"])
    if layout == "rows":
        return table.melt(var_name="channel", value_name="kWh", ignore_index=False).dropna().to_csv()
    return table.rename(columns={"T1": "A", "T2": "B"} if layout == "named" else {}).add_suffix(" kWh").to_csv()


def options_of(layout):
    return {"column": "A kWh,B kWh"} if layout == "named" else {}


@pytest.fixture
def files(tmp_path):
    def write(layout, *tables):
        for at, table in enumerate(tables):
            (tmp_path / f"{at}.csv").write_text(text_of(table, layout))
        return [tmp_path / f"{at}.csv" for at in range(len(tables))]

    return write


def assert_load(meter, *tables):
    expected = pd.concat([table.sum(axis=1) for table in tables])
    assert meter.load.dropna().index.equals(expected.index.tz_convert("UTC"))
    np.testing.assert_allclose(meter.load.dropna(), expected)


def without(table, name="T2"):
    return table.assign(**{name: np.nan})


def new_state():
    return SourceState.of("readings", SourceSettings(kind="folder", path="inbox"))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_load_is_missing_while_later_files_lack_a_channel(files, layout):
    meter = read_meter(files(layout, OLD, without(USED[48:120]), without(NEWER)), **options_of(layout))
    assert_load(meter, OLD)
    assert any("--accept partial-channels" in note for note in meter.notes)
    assert_load(read_meter(files(layout, OLD, without(NEW), NEWER), **options_of(layout)), OLD, NEWER)


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_one_reading_of_a_channel_is_no_turn(files, layout):
    late = NEW.assign(T2=NEW["T2"][:1])
    assert_load(read_meter(files(layout, OLD, late), **options_of(layout)), OLD, NEW[:1])


def test_a_hole_in_the_other_channel_is_no_turn(files):
    late = NEW.assign(T1=NEW["T1"][1:], T2=NEW["T2"][:2])
    assert_load(read_meter(files("rows", OLD, late)), OLD, NEW[1:2])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_channel_that_is_gone_is_accepted_once(files, layout):
    paths = files(layout, OLD, without(NEW), without(NEWER))
    own = {"1.csv": {"accept": ["partial-channels"]}}
    assert_load(read_meter(paths, per_file=own, **options_of(layout)), OLD, without(NEW), without(NEWER))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_channel_that_drew_nothing_is_not_missed(files, layout):
    tables = OLD.assign(T2=0.0), without(NEW)
    assert_load(read_meter(files(layout, *tables), **options_of(layout)), *tables)


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_a_channel_may_take_over_in_a_later_file(files, layout):
    tables = OLD, *(each.rename(columns={"T2": "T3"}) for each in (NEW, NEWER))
    assert_load(read_meter(files(layout, *tables)), *tables)


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_a_tariff_may_have_no_turn_in_a_later_file(files, layout):
    is_day = (OLD.index.hour >= 7) & (OLD.index.hour < 22)
    tables = OLD.where(np.column_stack([is_day, ~is_day])), without(NEW, "T1"), without(NEWER)
    assert_load(read_meter(files(layout, *tables), **options_of(layout)), *tables)


def test_older_history_and_another_layout_need_no_such_channel(files, tmp_path):
    (other := tmp_path / "other.csv").write_text(NEWER["T1"].rename("kWh").to_csv())
    meter = read_meter([*files("nem12", NEW, without(OLD)), other])
    assert_load(meter, without(OLD), NEW, without(NEWER))


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_a_register_that_a_later_file_lacks_still_counts_before(files, layout):
    counters = 5000 + USED.cumsum().shift(fill_value=0)
    paths = files(layout, counters[:97], without(counters[97:120]), without(counters[120:]))
    meter = read_meter(paths, cumulative=True, **options_of(layout))
    assert_load(meter, OLD)
    assert any("--accept partial-channels" in note for note in meter.notes)
    own = {"1.csv": {"accept": ["partial-channels"]}}
    assert_load(read_meter(paths, cumulative=True, per_file=own, **options_of(layout)), OLD, without(USED[96:-1]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_source_remembers_its_channels(files, layout):
    first, late = files(layout, OLD, without(NEW))
    options, state = ReadingOptions(**options_of(layout)), new_state()
    held = read_reply(first, options, state)
    state = SourceState(settings=state.settings, role=state.role, **state.model_dump(mode="json"))
    new, bad_rows = Part(late, options, state, held, 3600).read()
    assert new is None and "--accept partial-channels" in bad_rows[0]
    accepting = options.changed({"accept": ["partial-channels"]})
    assert_load((part := Part(late, accepting, state, held, 3600)).read()[0], without(NEW))
    part.remember()
    assert_load(Part(*files(layout, without(NEWER)), options, state, held, 3600).read()[0], without(NEWER))


def test_a_source_leans_on_the_channels_of_the_files(files):
    first, late = files("nem12", OLD, without(NEW))
    held = read_with(first, None, context := Context(ReadingOptions()))
    assert Part(late, ReadingOptions(), new_state(), held, 3600, context.precedents.channels).read()[0] is None


def test_a_blank_column_is_missed_in_a_reply_though_nothing_is_remembered(files):
    (late,) = files("named", without(NEW))
    assert read_reply(late, ReadingOptions(**options_of("named")), new_state(), "UTC", 3600) is None
