"""The screen's checks together, and what they had found at any moment."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.meter.screen.flat import find_flat
from evoload.meter.screen.jumps import find_jumps
from evoload.meter.screen.scale import find_out_of_scale
from evoload.meter.screen.suspicion import FOREVER, GAP, GOOD, GROSS, Reason, Suspicion, suspect_on_arrival

_FIRST_DAYS = 7
_REVIEW_DAYS = (7, 14, 28)
"""The first week has no past to be judged by. After so many days, it is judged by the readings that followed it."""
_FLAGS = np.array([GOOD, *(reason.flag for reason in Reason)], np.int8)


@dataclass(frozen=True, eq=False)
class Screening:
    """The verdicts on a meter's readings. Those of any moment are what the readings up to then alone would get."""

    is_gap: np.ndarray
    suspicions: tuple[Suspicion, ...] = ()

    @cached_property
    def reasons(self) -> np.ndarray:
        """For each reading, the `Reason` for which it is suspect now, or 0."""
        return self._reasons_at(len(self.is_gap))

    @property
    def flags(self) -> np.ndarray:
        """For each reading, an index into `KINDS`."""
        return self._as_flags(self.reasons)

    @property
    def is_gross(self) -> np.ndarray:
        """Which readings the site cannot have drawn."""
        return np.isin(self.reasons, GROSS)

    @property
    def is_beyond_doubt(self) -> np.ndarray:
        """Which readings are there, and have never been suspect."""
        found = ~self.is_gap
        for each in self.suspicions:
            found[each.positions[each.positions < each.until - 1]] = False
        return found

    def earlier_flags(self, moments: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Group the moments at which other readings were suspect than are now. Yields a mask of them, and their flags.

        The flags of readings that came after such a moment mean nothing.
        """
        in_doubt = np.zeros(len(moments), bool)
        for each in self.suspicions:
            if each.since <= len(self.is_gap) < each.until:
                in_doubt |= (moments > each.positions[0]) & (moments < each.since)
            else:
                in_doubt |= (moments >= each.since) & (moments < each.until)
        views, chosen = [self.reasons], np.zeros(len(moments), int)
        for moment in np.unique(moments[in_doubt])[::-1].tolist():
            then = self._reasons_at(moment)
            same = (at for at in (0, len(views) - 1) if np.array_equal(views[at][:moment] > 0, then[:moment] > 0))
            if (at := next(same, None)) is None:
                views.append(np.append(then[:moment], self.reasons[moment:]))
            chosen[moments == moment] = len(views) - 1 if at is None else at
        for at, reasons in enumerate(views[1:], 1):
            yield chosen == at, self._as_flags(reasons)

    def _reasons_at(self, moment: int) -> np.ndarray:
        reasons = np.zeros(len(self.is_gap), np.int8)
        for each in self.suspicions:  # they are in the order of their reasons
            if each.since <= moment < each.until:
                reasons[each.positions] = each.reason
        return reasons

    def _as_flags(self, reasons: np.ndarray) -> np.ndarray:
        return np.where(self.is_gap, np.int8(GAP), _FLAGS[reasons])


@dataclass(frozen=True)
class Readings:
    """What the screen is given. Two with the same content are equal, so that it is screened only once."""

    load: pd.Series
    step: timedelta
    timezone: str
    is_confirmed: np.ndarray
    """Which readings the user has declared real."""

    @cached_property
    def _digest(self) -> bytes:
        content = self.load.to_numpy(np.float64).tobytes() + self.is_confirmed.tobytes()
        return hashlib.sha1(f"{self.load.index[:1]} {self.step} {self.timezone}".encode() + content).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Readings) and self._digest == other._digest


@lru_cache(maxsize=8)
def screen(readings: Readings) -> Screening:
    load, day = readings.load.to_numpy(np.float64), DAY // readings.step
    is_gap = np.isnan(load)
    if (is_gap | readings.is_confirmed).all():
        return Screening(is_gap)
    clock = readings.load.index.tz_convert(readings.timezone).tz_localize(None)
    offsets = (clock - readings.load.index.tz_localize(None)) / readings.step
    shift = np.round(offsets.to_numpy() - offsets[0]).astype(np.int32)
    gross, is_gross = find_out_of_scale(load, clock.hour.to_numpy(), readings.step, readings.is_confirmed)
    found = [*gross, *_check(load, np.where(is_gross, np.nan, load), shift, day), *_review_first_week(load, shift, day)]
    may_be_suspect = ~is_gap & ~readings.is_confirmed
    may_be_suspect = np.append(may_be_suspect, np.zeros(day, bool))  # a check may fill up the last day
    found = [replace(each, positions=each.positions[may_be_suspect[each.positions]]) for each in found]
    standing = [each for each in found if len(each.positions) and each.since < min(each.until, len(load) + 1)]
    return Screening(is_gap, tuple(sorted(standing, key=lambda each: each.reason)))


def _check(load: np.ndarray, sound: np.ndarray, clock_shift: np.ndarray, day: int) -> list[Suspicion]:
    flat = find_flat(load, sound, day)
    return flat + find_jumps(load, sound, suspect_on_arrival(flat, len(load)), clock_shift, day)


def _review_first_week(load: np.ndarray, clock_shift: np.ndarray, day: int) -> Iterator[Suspicion]:
    """Run the checks backwards in time. The week begins with the first load, which may follow months of zeros."""
    began = int(np.argmax(np.abs(load) > 0))
    for moment, superseded in pairwise([*(began + days * day for days in _REVIEW_DAYS), FOREVER]):
        if moment > len(load):
            return
        backwards = load[:moment][::-1]
        for each in _check(backwards, backwards, -clock_shift[:moment][::-1], day):
            positions = moment - 1 - each.positions[::-1]
            if each.since <= moment < each.until and positions[0] < began + _FIRST_DAYS * day:
                yield Suspicion(each.reason, positions, moment, superseded)
