"""Power and energy in units that can be read at a glance, from a house to a country."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evoload.core.wording import number

_MOST = 10_000


@dataclass(frozen=True)
class Unit:
    """A page keeps to one. Its methods take kW."""

    name: str = "kW"
    kilowatts: float = 1.0

    @classmethod
    def fitting(cls, load: ArrayLike) -> "Unit":
        """The smallest of kW, MW and GW in which nearly all of `load` stays under 10,000."""
        sizes = np.abs(np.asarray(load, float).ravel())
        sizes = sizes[np.isfinite(sizes)]
        size = np.quantile(sizes, 0.99) if len(sizes) else 0.0
        return next((unit for unit in (cls(), cls("MW", 1e3)) if size < _MOST * unit.kilowatts), cls("GW", 1e6))

    def number(self, kw: float | None) -> str:
        return number(None if kw is None else kw / self.kilowatts)

    def text(self, kw: float | None) -> str:
        return "n/a" if kw is None else f"{self.number(kw)} {self.name}"


KW = Unit()


def energy_text(kwh: float) -> str:
    return Unit.fitting(kwh).text(kwh) + "h"
