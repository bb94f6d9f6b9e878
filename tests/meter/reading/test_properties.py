"""A known series written in random layouts reads back, and damaged bytes give a clear error or a sound meter."""

import gzip
import io
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_layouts import THREE_HOURS, green_button, nem12

from evoload import EvoloadError, read_meter

pytestmark = pytest.mark.slow
SEEDED = settings(
    max_examples=int(os.environ.get("EVOLOAD_EXAMPLES", 40)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d", "%d/%m/%y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S%z"]
UNITS = {"W": 1e3, "kW": 1, "MW": 1e-3}
pick = st.sampled_from


@st.composite
def exports(draw):
    """The bytes of a file, the options that it needs, and the load that it holds."""
    step = pd.Timedelta(minutes=draw(pick([10, 15, 30, 60])))
    zone = draw(pick(["UTC", "Europe/Berlin", "America/New_York", "Australia/Adelaide"]))
    start = pd.Timestamp(draw(pick(["2023-03-11", "2023-03-25", "2023-10-28", "2023-09-29", "2023-06-20"])), tz=zone)
    index = pd.date_range(start, start + pd.Timedelta(days=3), freq=step)[:-1]
    random = np.random.default_rng(draw(st.integers(0, 999)))
    load = pd.Series(random.uniform(draw(pick([-5, 0.1])), 20, len(index)).round(2), index)
    load.iloc[random.integers(1, len(load) - 1, draw(pick([0, 5])))] = np.nan
    unit, is_energy, at_end = draw(pick(list(UNITS))), draw(st.booleans()), draw(st.booleans())
    separator = draw(pick([",", ";", "\t", "|"]))
    values = load * UNITS[unit] * (step / pd.Timedelta(hours=1) if is_energy else 1)
    marks = {ord("."): ",", ord(","): "."} if separator != "," and draw(st.booleans()) else {}
    spec, blank = (
        ",.12f" if separator != "," and draw(st.booleans()) else ".12f",
        draw(pick(["", "?", "NaN", "-99999"])),
    )
    cells = [blank if np.isnan(value) else format(value, spec).translate(marks) for value in values]
    between = draw(pick([" ", separator]))
    stamps = (index + step * int(at_end)).strftime(draw(pick(DATES)) + between + draw(pick(CLOCKS)))
    trailing, quote = separator * draw(st.booleans()), draw(pick(["", '"']))
    lines = [f"{t}{separator}{quote}{cell}{quote}{trailing}" for t, cell in zip(stamps, cells, strict=True)]
    lines = lines[:: draw(pick([1, -1]))]
    lines.insert(draw(st.integers(0, len(lines))), draw(pick(["", separator * 2])))
    name = draw(pick(["Load", "Énergie", "VERBRAUCH", "consumo"]))
    heading = f"Date{between}Time{separator}{name} ({unit}{'h' * is_energy})"
    if not trailing and (decoy := draw(pick(["", "Verbrauchsstelle", "Price per kWh", "Énergie exportée"]))):
        heading += separator + decoy
        lines = [f"{line}{separator}51000042" if line.strip(separator) else line for line in lines]
    title = draw(pick([[], ["Export of 2023-12-01", ""], [f"Customer{separator}Müller", f"Number{separator}12"]]))
    text = draw(pick(["\n", "\r\n"])).join([*title, heading, *lines, *draw(pick([[], [f"Sum{separator}1"]]))])
    content = text.encode(draw(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    options = {
        "timezone": zone,
        "stamp": "end" if at_end else "start",
        "accept": "total",
    }  # the footer's sum is made up
    return gzip.compress(content) if draw(st.booleans()) else content, options, load


@SEEDED
@given(exports())
def test_known_series_reads_back(tmp_path, export):
    content, options, load = export
    (tmp_path / "export").write_bytes(content)
    meter = read_meter(tmp_path / "export", **options)
    assert meter.start == load.index[0]
    np.testing.assert_allclose(meter.load, load, atol=1e-6)


def whole_files():
    frame = pd.DataFrame({"time": pd.date_range("2024-03-20", periods=30, freq="h"), "kW": np.arange(30) % 7})
    workbook = io.BytesIO()
    frame.to_excel(workbook, index=False)
    texts = [*THREE_HOURS.values(), green_button((1, [15, 20, 40])), "|".join(nem12(("B1", 9), ("E1", 1)))]
    texts.append(f"day,{','.join(f'{n}:00' for n in range(24))}|2024-03-20{',1.5' * 24}|2024-03-21{',2' * 24}")
    csv = frame.to_csv().encode()
    return [
        *(text.replace("|", "\n").encode() for text in texts),
        csv,
        gzip.compress(csv),
        workbook.getvalue(),
        frame.to_parquet(),
    ]


@pytest.mark.filterwarnings("error")
@settings(SEEDED, max_examples=3 * SEEDED.max_examples)
@given(
    pick(whole_files()),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            pick([0, 1, 1, 5, 40, 10**6]),
            st.binary(max_size=3) | pick([bytes([c]) for c in b'"\n\r,;:-.90 ']),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_damaged_bytes_never_give_a_traceback(tmp_path, content, edits):
    for where, removed, inserted in edits:
        at = int(where * len(content))
        content = content[:at] + inserted + content[at + removed :]
    (tmp_path / "export").write_bytes(content)
    try:
        meter = read_meter(tmp_path / "export", timezone="UTC")
    except EvoloadError as error:
        assert str(error).startswith("export") and len(str(error)) < 1500
    else:
        assert meter.load.count() > 0 and not np.isinf(meter.load).any()
