"""The 36 buildings and their protocol: fit before `test_start`, then forecast a day every day, with no refit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from common import data

import evoload

HORIZON = 24


@dataclass(frozen=True)
class Site:
    number: int
    name: str
    timezone: str
    country: str
    test_start: str

    @property
    def tuned_on(self) -> bool:
        """Defaults were chosen on every second building, and the others are held out."""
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


def load_sites() -> list[Site]:
    table = pd.read_csv(data("buildings/sites.csv"))[["site", "timezone", "country", "test_start"]]
    return [Site(*row) for row in table.itertuples()]


def held_out_sites() -> list[Site]:
    return [site for site in load_sites() if not site.tuned_on]
