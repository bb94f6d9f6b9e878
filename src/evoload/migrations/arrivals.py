"""The arrivals store. Version 2 has the same tables, and may hold withdrawals, which earlier releases cannot read."""

UPGRADES = ("SELECT 1",)
