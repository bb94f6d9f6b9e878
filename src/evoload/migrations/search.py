"""Brings a stored search result from any earlier format to today's."""

from typing import Any


def upgrade_search(values: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no default network to beat, and no errors by period. Format 2 may leave both out."""
    return values | {"format_version": 2} if values.get("format_version", 1) == 1 else values
