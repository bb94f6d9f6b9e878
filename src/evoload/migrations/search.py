"""Brings a stored search result from any earlier format to today's."""

from typing import Any


def upgrade_search(values: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no default network to beat or errors by period, and 2 no evolved inputs. 3 may leave all out."""
    return values | {"format_version": 3} if values.get("format_version", 1) < 3 else values
