"""Brings the manifest of a saved model from any earlier format to today's."""

from typing import Any

_KEYS_BEFORE_6 = {
    "frame": "task",
    "scaler": "regression",
    "parts": "members",
    "spare": "no_weather_model",
    "close_up": "short_horizon",
    "optimism": "in_sample_ratio",
}


def upgrade_manifest(values: dict[str, Any]) -> dict[str, Any]:
    """The content of manifest.json as format 6 has it."""
    if values["format_version"] < 6:
        return rename_keys(values, _KEYS_BEFORE_6) | {"format_version": 6}
    return values


def rename_keys(value: Any, names: dict[str, str]) -> Any:
    """The same JSON value, with these keys renamed at every depth."""
    if isinstance(value, dict):
        return {names.get(key, key): rename_keys(each, names) for key, each in value.items()}
    if isinstance(value, list):
        return [rename_keys(each, names) for each in value]
    return value
