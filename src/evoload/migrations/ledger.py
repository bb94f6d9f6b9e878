"""The ledger and its archive from version 1 to 2, which notes where each forecast's readings ended."""

import pandas as pd

UPGRADES = ["ALTER TABLE issues ADD COLUMN readings_until INTEGER"]
"""The statement that follows version 1 of the database, then version 2, and so on."""


def upgrade_archive(table: pd.DataFrame, version: int) -> pd.DataFrame:
    if version < 2:
        return table.assign(readings_until=pd.Series(pd.NaT, table.index, "datetime64[ns, UTC]"))
    return table
