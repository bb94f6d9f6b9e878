"""What a site needs of its two stores. memory.py has one of each, and a project has SQLite and MLflow."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Protocol

import pandas as pd

from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.outcomes import Registrar
from evoload.site.promotion import Decision

ASSESSMENT, LAST_RETRAIN = "assessment", "retrain"
"""Keys under which a site's ledger remembers the monitor's last finding, and the last retrain."""


class SiteLedger(Protocol):
    """What a site needs of a ledger. `Ledger` keeps it in a file, and `MemoryLedger` in memory.

    Any method raises `LedgerError` if the store cannot be read or written.
    """

    def issue(self, table: pd.DataFrame, version: int | None, without_weather: bool = False) -> None:
        """Record a forecast that was given to a user.

        Args:
            table: What `Forecast.table` returned, with a column `readings_until`.
            version: The version that made it, if the model has one.
            without_weather: Whether the model uses weather, and had none.
        """

    def reconstruct(self, table: pd.DataFrame, version: int | None, since: datetime) -> None:
        """Record forecasts that were worked out afterwards. A ledger need not keep them.

        Args:
            table: Rows as `Model.backtest` gives them.
            version: The version that made them, if the model has one.
            since: They replace that version's reconstructed forecasts with origins from this time on.
        """

    def forecasts(self, since: datetime | None = None) -> pd.DataFrame:
        """Read the recorded forecasts.

        Args:
            since: Leave out intervals that start before this.

        Returns:
            The forecast table's columns, plus `origin`, `version`, `source`, `without_weather` and
            `readings_until`.
        """

    def add_event(self, kind: str, reason: str, details: Mapping[str, Any]) -> None:
        """Record a decision, or a change of the monitor's verdict.

        Args:
            kind: Such as `drift` or `promotion`.
            reason: A sentence for people.
            details: Values that JSON can hold.
        """

    def remember(self, values: Mapping[str, Mapping[str, Any]]) -> None:
        """Keep state between runs.

        Args:
            values: JSON objects by key. Each replaces what its key held.
        """

    def recall(self, key: str) -> dict[str, Any] | None:
        """Read what `remember` kept.

        Args:
            key: Its key.

        Returns:
            The object, or None if there is none.
        """


class SiteRegistry(Registrar, Protocol):
    """What a site needs of its model versions."""

    def serving(self) -> tuple[Model, int | None]:
        """Find the model that serves.

        Returns:
            The model, and its version. A baseline that only stands in for the champion has none.

        Raises:
            NoChampionError: If the site has never had a model.
        """

    def errors(self, meter: Meter) -> ErrorRecord:
        """Find what errors to expect of the model that serves.

        Args:
            meter: The readings so far.

        Returns:
            Its out-of-sample errors from before it served.
        """

    def register(self, decision: Decision) -> int:
        """Add a candidate as a new version. No alias moves.

        Args:
            decision: The candidate, with its scores and the verdict on it.

        Returns:
            The version's number.
        """
