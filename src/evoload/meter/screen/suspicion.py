"""What a check of the screen finds: some readings, a reason, and the time for which that verdict stands."""

import sys
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pandas as pd

FOREVER = sys.maxsize

KINDS = ("", "gap", "dead", "stuck", "zero", "spike")
"""The flags that stored tables have. A flag is an index into these."""
GOOD, GAP, DEAD, STUCK, ZERO, SPIKE = range(len(KINDS))


class Reason(IntEnum):
    """Why a reading is suspect. Where several apply, the last of them is given."""

    SPIKE = 1
    DIP = 2
    ZERO = 3
    LUMP = 4
    FROZEN = 5
    SCALE = 6
    DEAD = 7
    SIGN = 8
    ERROR_CODE = 9

    @property
    def text(self) -> str:
        return _TEXTS[self]

    @property
    def flag(self) -> int:
        return {Reason.DEAD: DEAD, Reason.FROZEN: STUCK, Reason.ZERO: ZERO}.get(self, SPIKE)


_TEXTS = {
    Reason.SPIKE: "a spike unlike any that the site has had",
    Reason.DIP: "a dip unlike any that the site has had",
    Reason.ZERO: "zero, where the load never is",
    Reason.LUMP: "a lump of energy that makes up for zeros or a gap",
    Reason.FROZEN: "frozen at one value",
    Reason.DEAD: "no load for too long, as from a dead meter",
    Reason.SCALE: "far outside the site's range, as in another unit",
    Reason.SIGN: "the wrong sign",
    Reason.ERROR_CODE: "a logger's error code",
}
GROSS = (Reason.SCALE, Reason.SIGN, Reason.ERROR_CODE)
"""The reasons of values that the site cannot have drawn."""


@dataclass(frozen=True, eq=False)
class Suspicion:
    """Moments are counted in readings: at moment n, the first n have come."""

    reason: Reason
    positions: np.ndarray
    """In rising order. Those that have not come by a moment are not yet part of it."""
    since: int
    """The first moment at which the readings are suspect."""
    until: int = FOREVER
    """The moment from which they no longer are, as far as this check goes."""

    def within(self, since: int, until: int) -> "Suspicion":
        return replace(self, since=max(self.since, since), until=min(self.until, until))


def suspect_on_arrival(suspicions: list[Suspicion], length: int) -> np.ndarray:
    """Which readings were suspect at the moment that each came."""
    found = np.zeros(length, bool)
    for each in suspicions:
        found[each.positions[(each.positions + 1 >= each.since) & (each.positions + 1 < each.until)]] = True
    return found


def by_day(values: np.ndarray, day_steps: int, filler: float = np.nan) -> np.ndarray:
    """A row for each 24 hours from the first reading. The last row is filled up."""
    return np.append(values, np.full(-len(values) % day_steps, filler, values.dtype)).reshape(-1, day_steps)


def of_day_before(daily: pd.Series, day_steps: int, length: int) -> np.ndarray:
    """For each of `length` readings, the daily figure of the day before its own."""
    return np.repeat(daily.shift().to_numpy(), day_steps)[:length]
