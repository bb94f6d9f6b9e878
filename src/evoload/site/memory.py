"""A ledger and a registry that live in memory: for a replay, and for a fleet's meter on a worker without its files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import pandas as pd

from evoload.core.errors import NoChampionError
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.site.monitoring.drift import MonitoredModel
from evoload.site.monitoring.error_record import ErrorRecord, no_forecasts
from evoload.site.promotion import Decision
from evoload.site.stores.ledger import ISSUED


@dataclass
class MemoryLedger:
    """A `SiteLedger` in memory: see that for its methods. It keeps no reconstructed forecasts.

    Attributes:
        issued: The table of each call of `issue`.
        events: The kind, reason and details of each event, oldest first.
        state: What `remember` keeps.
    """

    issued: list[pd.DataFrame] = field(default_factory=list)
    events: list[tuple[str, str, Mapping[str, Any]]] = field(default_factory=list)
    state: dict[str, dict[str, Any]] = field(default_factory=dict)

    def issue(self, table: pd.DataFrame, version: int | None, without_weather: bool = False) -> None:
        if len(table):  # with a column `origin`, it may hold many forecasts
            facts = {"origin": table["timestamp"].iloc[0], "without_weather": without_weather}
            lacking = {name: value for name, value in facts.items() if name not in table}
            self.issued.append(table.assign(version=version, source=ISSUED, **lacking))

    def reconstruct(self, table: pd.DataFrame, version: int | None, since: datetime) -> None:
        pass

    def forecasts(self, since: datetime | None = None) -> pd.DataFrame:
        tables = [each for each in self.issued if len(each) and (since is None or each["timestamp"].max() >= since)]
        table = pd.concat(
            tables or [no_forecasts().assign(version=0, source="", without_weather=False)], ignore_index=True
        )
        return table if since is None else table[table["timestamp"] >= since]

    def add_event(self, kind: str, reason: str, details: Mapping[str, Any]) -> None:
        self.events.append((kind, reason, details))

    def remember(self, values: Mapping[str, Mapping[str, Any]]) -> None:
        self.state |= {key: dict(value) for key, value in values.items()}

    def recall(self, key: str) -> dict[str, Any] | None:
        return self.state.get(key)


class MemoryRegistry:
    """A `SiteRegistry` in memory: see that for its methods.

    Its attribute `decisions` holds what has been registered, by version.

    Args:
        champion: The model that serves at first, with its errors. None for a site that has no model yet.
        version: Its number.
    """

    def __init__(self, champion: MonitoredModel | None = None, version: int = 1) -> None:
        self.model = champion.model if champion else None
        self.record = champion.record if champion else ErrorRecord()
        self.version = version if champion else 0
        self.decisions: dict[int, Decision] = {}

    def serving(self) -> tuple[Model, int]:
        if self.model is None:
            raise NoChampionError
        return self.model, self.version

    def errors(self, meter: Meter) -> ErrorRecord:
        return self.record

    def alias(self) -> int | None:
        return self.version if self.model else None

    def register(self, decision: Decision) -> int:
        version = max(self.decisions, default=self.version) + 1
        # A backtest holds the meter's whole history, and a replay registers a hundred versions.
        candidate = replace(decision.candidate, contest=None, weeks=None)
        self.decisions[version] = replace(decision, candidate=candidate, displaced=None)
        return version

    def promote(self, version: int, reason: str) -> None:
        candidate = self.decisions[version].candidate
        self.model = candidate.model
        self.record = candidate.record
        self.version = version

    def set_challenger(self, version: int) -> None:
        pass
