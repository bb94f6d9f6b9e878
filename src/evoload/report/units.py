"""Power and energy in units that can be read at a glance, from a house to a country."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evoload.core.wording import number


@dataclass(frozen=True)
class Unit:
    """The unit that a page shows loads in. Its methods take kW."""

    name: str = "kW"
    kilowatts: float = 1.0

    @classmethod
    def fitting(cls, load: ArrayLike) -> "Unit":
        """The smallest of kW, MW and GW in which nearly all of `load` stays under 10,000."""
        sizes = np.abs(np.asarray(load, float).ravel())
        sizes = sizes[np.isfinite(sizes)]
        size = np.quantile(sizes, 0.99) if len(sizes) else 0.0
        return next((unit for unit in (cls(), cls("MW", 1e3)) if size < 10_000 * unit.kilowatts), cls("GW", 1e6))

    def of(self, kw: Any) -> Any:
        """A number, array or series in this unit."""
        return kw / self.kilowatts

    def number(self, kw: float | None) -> str:
        return number(None if kw is None else self.of(kw))

    def text(self, kw: float | None) -> str:
        return "n/a" if kw is None else f"{self.number(kw)} {self.name}"


KW = Unit()


def energy_text(kwh: float) -> str:
    return Unit.fitting(kwh).text(kwh) + "h"
