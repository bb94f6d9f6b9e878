"""The 36 buildings and their protocol: fit before `test_start`, then forecast a day every day, with no refit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from common import data

import evoload
from evoload.evaluation.metrics import cv_pct

HORIZON = 24


@dataclass(frozen=True)
class Site:
    number: int
    name: str
    timezone: str
    country: str
    test_start: str
    reference: dict[str, float]
    """The NRMSE of the naive forecasts and of mlforecast that come with the data."""

    @property
    def tuned_on(self) -> bool:
        """Defaults were chosen on every second building, so the others are a fair test."""
        return self.number % 2 == 1

    @cached_property
    def meter(self) -> evoload.Meter:
        return evoload.read_meter(data(f"buildings/meters/{self.name}.csv.gz"), timezone=self.timezone)

    @property
    def past(self) -> evoload.Meter:
        return self.meter.until(self.test_start)

    @property
    def origins(self) -> np.ndarray:
        return np.arange(len(self.past), len(self.meter) - HORIZON + 1, HORIZON)

    @property
    def actual(self) -> np.ndarray:
        """Every reading as the file gives it, flagged or not: (origins, leads)."""
        return self.meter.load.to_numpy()[self.origins[:, None] + np.arange(HORIZON)]

    def backtest(self, model: evoload.Model, gap: str | None = None) -> dict[str, np.ndarray]:
        table = model.backtest(self.meter, self.test_start, every="24h", gap=gap).head(self.actual.size)
        return {name: table[name].to_numpy().reshape(-1, HORIZON) for name in table.select_dtypes("number")}

    def nrmse(self, forecast: np.ndarray) -> float:
        return cv_pct(self.actual, forecast) or 0.0


def load_sites() -> list[Site]:
    rows = pd.read_csv(data("buildings/sites.csv")).to_dict("records")
    facts = ("site", "timezone", "country", "test_start")
    return [Site(number, *(row.pop(fact) for fact in facts), row) for number, row in enumerate(rows)]  # type: ignore[call-arg]


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))
