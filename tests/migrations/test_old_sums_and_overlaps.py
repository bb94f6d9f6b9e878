"""Stored files keep their sums of channels and their overlaps, but a late channel never counts as zero."""

import numpy as np
import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.config.reading import ReadingOptions
from evoload.migrations.guesses import old_guesses

HOURS = pd.date_range("2024-05-01", periods=24 * 40, freq="h", tz="UTC", name="time")
USED = pd.DataFrame(np.random.default_rng(0).uniform(30, 50, (len(HOURS), 2)).round(2), HOURS, ["E1", "E2"])


def write(path, table):
    table.melt(var_name="channel", value_name="kWh", ignore_index=False).dropna().to_csv(path)
    return path


@pytest.mark.parametrize(("days_short", "days_read"), [(2, 38), (20, 40)])
def test_a_file_that_is_replaced_later_gets_no_halved_tail(tmp_path, days_short, days_read):
    file = write(tmp_path / "a.csv", USED.assign(E2=USED["E2"][72:]))
    guesses = old_guesses([file], [], ReadingOptions())
    write(file, table := USED.assign(E2=USED["E2"][72 : -24 * days_short]))
    np.testing.assert_allclose(read_meter(file, **guesses).load, table.sum(axis=1)[: 24 * days_read])
    np.testing.assert_allclose(read_meter(file, accept="partial-channels").load, table.sum(axis=1))


@pytest.mark.parametrize(("days_short", "days_read"), [(2, 38), (20, 40)])
def test_later_files_without_a_channel_keep_their_load_unless_it_is_only_late(tmp_path, days_short, days_read):
    table = USED.assign(E2=USED["E2"][: -24 * days_short])
    parts = table[: -24 * days_short], table[-24 * days_short : -24], table[-24:]
    files = [write(tmp_path / f"{at}.csv", part) for at, part in enumerate(parts)]
    meter = read_meter(files, **old_guesses(files, [], ReadingOptions()))
    np.testing.assert_allclose(meter.load, table.sum(axis=1)[: 24 * days_read])


def test_a_download_that_overwrote_another_with_a_multiple_still_does(tmp_path):
    files = [write(tmp_path / "a.csv", USED), write(tmp_path / "b.csv", 4 * USED[-48:])]
    guesses = old_guesses(files, [], ReadingOptions())
    assert guesses == {"per_file": {"b.csv": {"accept": ["multiple"]}}}
    np.testing.assert_allclose(read_meter(files, **guesses).load[-48:], 4 * USED[-48:].sum(axis=1))
