import numpy as np
import pytest
from support import ROOT, office

from evoload.errors import FailedValidationError, SettingsError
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


def test_broken_suite_is_named(tmp_path):
    (tmp_path / "mine.json").write_text('{"name": "mine", "expectations": [{"type": "expect_a_miracle"}]}')
    with pytest.raises(SettingsError, match=r"mine\.json is not a valid expectation suite"):
        validate(meter_table(office(7)), tmp_path)
