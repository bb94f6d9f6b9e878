"""Brings the index of a fleet's global models from any earlier format to today's."""

from typing import Any

from evoload.migrations.model import rename_keys

_KEYS_BEFORE_3 = {"priors": "models", "donors": "meters", "scaler": "regression"}


def upgrade_global_models(values: dict[str, Any]) -> dict[str, Any]:
    """The content of priors.json as format 3 has it."""
    if values.get("format_version", 1) < 3:
        return rename_keys(values, _KEYS_BEFORE_3) | {"format_version": 3}
    return values
