import json
import re

import numpy as np
import pytest
from support import ROOT, office, with_load

from evoload.core.errors import FailedValidationError, SettingsError
from evoload.meter.store import meter_table
from evoload.meter.validation import raise_on_failure, validate

pytestmark = pytest.mark.slow
SUITES = ROOT / "expectations"


def test_clean_series_passes_twice_alike():
    table = meter_table(office(7))
    checks = validate(table, SUITES)
    assert len(checks) >= 7 and all(check.passed for check in checks)
    assert validate(table, SUITES) == checks


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda t: t.assign(load_kw=t.load_kw.mask(t.index == 4, 1e12)), r"load_kw.*range.* 5 \(from 2023-01-02T04:00"),
        (lambda t: t.assign(load_kw=t.load_kw.mask(t.index >= 50, np.nan)), r"load_kw.*118 of 168 rows: 51-168"),
        (lambda t: t.iloc[[0, 1, 1, 2]].reset_index(drop=True), r"timestamp.*twice.* 2-3 "),
        (lambda t: t.iloc[[0, 2, 1, 3]].reset_index(drop=True), r"timestamp.*order.* 3 "),
        (lambda t: t.drop(columns="gap"), "has its columns"),
    ],
    ids=["range", "completeness", "uniqueness", "order", "schema"],
)
def test_failure_names_the_column_and_the_rows(damage, expected):
    with pytest.raises(FailedValidationError, match=expected):
        raise_on_failure(validate(damage(meter_table(office(7))), SUITES))


@pytest.mark.parametrize(
    "rule",
    [
        {"type": "expect_a_miracle"},
        {"type": "expect_a_miracle", "kwargs": {}},
        {"type": "expect_column_to_exist", "kwargs": {"column": "gap"}, "severity": "fatal"},
    ],
)
def test_broken_suite_is_named(tmp_path, rule):
    (tmp_path / "mine.json").write_text(json.dumps({"name": "mine", "expectations": [rule]}))
    with pytest.raises(SettingsError, match=r"mine\.json is not a valid expectation suite"):
        validate(meter_table(office(7)), tmp_path)


def test_faults_warn_and_show_in_offline_data_docs(tmp_path):
    meter = office(14)
    checks = validate(
        meter_table(with_load(meter, meter.load.mask(meter.load.index >= "2023-01-14", 9.0))), SUITES, tmp_path
    )
    raise_on_failure(checks)
    assert [check.column for check in checks if not check.passed] == ["stuck"]
    pages = {page: page.read_text() for page in tmp_path.rglob("*.html")}
    assert any("48 unexpected values" in text for text in pages.values())
    assert not any(re.search(r"(src=|url\()\W*http|<link|<script", text) for text in pages.values())
