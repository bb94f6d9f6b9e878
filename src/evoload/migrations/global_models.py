"""Brings the index of a fleet's global models from any earlier format to today's."""

from typing import Any

_KEYS_BEFORE_3 = {"donors": "meters", "scaler": "regression"}


def upgrade_global_models(values: dict[str, Any]) -> dict[str, Any]:
    """The content of priors.json as format 3 has it."""
    if values["format_version"] >= 3:
        return values
    models = [{_KEYS_BEFORE_3.get(key, key): value for key, value in each.items()} for each in values["priors"]]
    return {"format_version": 3, "offered": values["offered"], "models": models, "files": values["files"]}
