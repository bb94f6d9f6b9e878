"""Brings what a pipeline run measured, in metrics.json or summary.json, from any earlier format to today's."""

from typing import Any

from evoload.evaluation.baselines import ALL_BASELINES

_ADDED_WITHIN_FORMAT_1: dict[str, Any] = {
    "test_measures": {},
    "pinball": {},
    "significance": None,
    "gap": None,
    "weather": None,
    "evoload_version": None,
}


def upgrade_metrics(values: dict[str, Any]) -> dict[str, Any]:
    """Format 1 did not say which model was tested: its scores go by its own name, and by `evoload` too."""
    if values.get("format_version", 1) != 1:
        return values
    named = [name for name in values["test"] if not name.startswith("evoload") and name not in ALL_BASELINES]
    naive = [name for name in ALL_BASELINES if values["winner"] == f"the {name} baseline"]
    tested = {"model": [*named, *naive, "evoload"][0], "format_version": 2}
    return _ADDED_WITHIN_FORMAT_1 | values | tested
