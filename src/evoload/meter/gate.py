"""The one gate that every reading passes on its way into a project or a fleet.

It refuses what would do lasting harm: a time that cannot be right, or a value that would spoil a stored one. A new
value that the site cannot have drawn passes, and the screen sets it aside wherever the meter is used.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from dataclasses import replace as with_fields
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, WEEK, format_duration
from evoload.core.errors import EvoloadError
from evoload.core.wording import counted
from evoload.meter.meter import Caution, Meter

_LARGEST_KW = 2e9
"""As in the default expectations, which a larger reading would fail at every retrain."""
_CLOCK_ERROR = timedelta(minutes=5)
"""How far a sender's clock may run ahead. Any interval that has begun may have a reading."""
_WIDEST_ZONE_ERROR = 26 * HOUR
_CLOCKS_ARE_SET = pd.Timestamp("1971-01-01", tz="UTC")
"""A logger whose clock was never set counts from the start of 1970."""
_LONG_PAUSE = 90 * DAY
"""A longer pause parts the readings into stretches, each of which must be near enough to the rest."""
_RECENT = 30 * DAY
"""A stretch that reaches this near to the present is a meter that has resumed."""
_YEAR = 365 * DAY
_LATER_REACH = 30
"""A stretch may lie this many times its own length after the rest."""
_LEAST_COVERAGE = 0.6
"""The share of intervals that must have a reading, as in the default expectations. With fewer, every retrain fails."""

_LEAST_MULTIPLE = 1.2
"""A smaller factor is a meter's calibration or a revised loss factor, and no other unit."""
_STEADY_RUNS = ((4, 0.002), (12, 0.1))
"""So many ratios in a row that differ by at most this share are no chance. The longer run allows for rounding."""
_STEADIER = 6
"""The stored readings must vary this many times more than the ratios, or an added constant would pass for a factor."""
_UNIT_FACTORS = (1e3, 1e-3, 1e6, 1e-6, -1)
"""One reading that changes by one of these is enough."""
_USUAL_FROM = 3 * WEEK
"""The usual load at a time of the week is the median of so much of the nearest readings."""
_FEWEST_SHIFTED = 5
"""So many different values that all stand at another time in the store are no chance."""

_REPLACE = "If they do replace the stored ones, use `evoload add --replace` or POST /readings?replace=true."


class RefusedReadingsError(EvoloadError):
    """Readings do not pass the gate."""


@dataclass(frozen=True)
class Refusal:
    """The readings that are refused for one reason."""

    times: pd.DatetimeIndex
    reason: str
    """Whole sentences that say which readings, the likely cause, and the remedy."""


@dataclass(frozen=True)
class Admission:
    readings: pd.Series
    """Those that pass and are not stored already, in order of time."""
    refused: tuple[Refusal, ...] = ()

    def all_or_none(self) -> pd.Series:
        """The readings to store, for a sender who can mend the delivery and send it again.

        Raises:
            RefusedReadingsError: If any is refused.
        """
        if self.refused:
            raise RefusedReadingsError(" ".join(["No reading was taken.", *(each.reason for each in self.refused)]))
        return self.readings


def admit(stored: Meter | None, new: pd.Series, now: datetime, replace: bool = False) -> Admission:
    """Judge new readings.

    Args:
        stored: The readings so far; None for a meter's first.
        new: Mean kW by the start of each interval, in order of time. NaN is no reading.
        now: The present.
        replace: Whether the user has said that these replace the stored ones, though their scale differs.

    Returns:
        The good readings, and the bad ones with their reasons.
    """
    new = new.dropna()
    refused = []
    zone = "UTC" if stored is None else stored.timezone
    held = new.iloc[:0] if stored is None else stored.load.dropna()

    def refuse(faults: Iterator[tuple[np.ndarray, str]]) -> pd.Series:
        is_good = np.ones(len(new), bool)
        for is_bad, why in faults:
            if len(times := new.index[is_bad & is_good]):
                first = times[0].tz_convert(zone).isoformat()
                which = f"The reading at {first} is" if len(times) == 1 else f"{len(times):,} readings from {first} are"
                refused.append(Refusal(times, f"{which} {why}"))
                is_good &= ~is_bad
        return new[is_good]

    new = refuse(_impossible(new, stored, now))
    if stored is not None and not replace and differs(new, held)[new.index.isin(held.index)].any():
        new = refuse(_spoiling(new, stored))
    return Admission(new[differs(new, held)], tuple(refused))


def check_first_readings(meter: Meter, now: datetime) -> None:
    """Put a file that nothing came before through the gate.

    Raises:
        RefusedReadingsError: If any reading is refused.
    """
    admit(meter.head(0), meter.load, now).all_or_none()


def without_strays(meter: Meter, now: datetime) -> Meter:
    """The meter without the readings whose times the gate would refuse, for files that never came through it.

    A note says what is left out. A meter that has no other readings is left as it is.
    """
    times = meter.load.dropna().index
    is_stray = (times > now + _CLOCK_ERROR) | (times < _CLOCKS_ARE_SET)
    is_stray[~is_stray] = _is_far(times[~is_stray], None, now)
    if is_stray.all() or not is_stray.any():
        return meter
    first, last = meter.load.index.searchsorted(times[~is_stray][[0, -1]])
    note = Caution(
        f"Left out, as in the future or far from the rest: {counted(int(is_stray.sum()), 'reading')} from "
        f"{times[is_stray][0].tz_convert(meter.timezone).isoformat()}. Check the meter's clock and the time zone."
    )
    return with_fields(meter.between(first if is_stray[0] else 0, last + 1), notes=(*meter.notes, note))


def steady_factor(old: pd.Series, new: pd.Series) -> float | None:
    """The factor, if `new` is a steady multiple of `old` at some of the times that they share."""
    multiples = _steady_multiples(old, new).dropna()
    return float(multiples.quantile(0.5, interpolation="lower")) if len(multiples) else None


def differs(new: pd.Series, held: pd.Series) -> np.ndarray:
    """Which of the new readings are not held, or differ by more than rounding."""
    return np.asarray(~np.isclose(new, held.reindex(new.index), rtol=1e-9, atol=0))


def _impossible(new: pd.Series, stored: Meter | None, now: datetime) -> Iterator[tuple[np.ndarray, str]]:
    """What is wrong whatever the user says."""
    times = new.index
    if (is_future := times > now + _CLOCK_ERROR).any():
        cause = (
            "The likely cause is the time zone, such as local time marked as UTC. Check the offset, or --timezone."
            if times[-1] - now <= _WIDEST_ZONE_ERROR
            else "Check the sender's clock and time zone, and the order of day and month (--date-order)."
        )
        yield is_future, f"in the future. {cause}"
    is_unset = times < _CLOCKS_ARE_SET
    yield is_unset, "far from the present. The likely cause is a clock that was never set. Correct the dates."
    is_far = np.zeros(len(new), bool)
    is_far[~is_future & ~is_unset] = _is_far(times[~is_future & ~is_unset], stored, now)
    remedy = "Check the year and --date-order, or add the readings in between first."
    if is_far.any() and stored is not None and len(stored) and times[is_far][-1] > stored.end:
        remedy += " If the meter did pause for so long, start a new project, or in a fleet give it a new name."
    yield is_far, f"far from the rest. {remedy}"
    yield ~(np.abs(new.to_numpy()) < _LARGEST_KW), "no load in kW. Leave a missing reading out."


def _is_far(times: pd.DatetimeIndex, stored: Meter | None, now: datetime) -> np.ndarray:
    """Which of `times` lie in a stretch that is too short for its distance from the rest.

    The rest is what is `stored`, or else the stretch with the most readings.
    """
    if times.empty:
        return np.zeros(0, bool)
    held = times[:0] if stored is None else stored.load.dropna().index
    every = times.union(held) if len(held) else times
    starts = np.append(0, np.flatnonzero(every[1:] - every[:-1] > _LONG_PAUSE) + 1)
    ends = np.append(starts[1:], len(every))
    stretches = list(zip(every[starts], every[ends - 1], strict=True))
    first, last = held[[0, -1]] if len(held) else stretches[np.argmax(ends - starts)]
    for start, end in stretches:
        is_near = end > now - _RECENT or (start - last) / _LATER_REACH <= max(end - start, 3 * DAY)
        if stored is not None and len(held) and start > last:
            is_near &= len(every[(every >= first) & (every <= end)]) >= _LEAST_COVERAGE * ((end - first) / stored.step)
        if end > last and is_near:
            last = end
    for start, end in reversed(stretches):
        # A store that gains too long a pause would fail the expectation that 60% of its intervals have a reading.
        reach = max((end - start + (last - first)) / 2, _LONG_PAUSE) if len(held) else max(2 * (end - start), _YEAR)
        if start < first and first - end <= reach:
            first = start
    return np.asarray((times < first) | (times > last))


def _spoiling(new: pd.Series, stored: Meter) -> Iterator[tuple[np.ndarray, str]]:
    """What would spoil a sound reading. A suspect one may always be corrected."""
    is_sound = stored.screening.is_beyond_doubt
    old = stored.load.where(is_sound).reindex(new.index)
    if factor := steady_factor(old, new):
        why = f"{factor:.4g} times what is stored for the same times. Check the unit and the sign. {_REPLACE}"
        yield _is_in_another_unit(new, stored, stored.load[is_sound], factor), why
    if shift := _shift_of(new[differs(new, old) & old.notna()], stored):
        moved = f"{format_duration(abs(shift))} {'later' if shift > timedelta(0) else 'earlier'}"
        yield (
            np.ones(len(new), bool),
            f"a copy of the stored ones, {moved}. Check the time zone and --stamp. {_REPLACE}",
        )
    corrected = with_fields(stored, load=new.reindex(stored.load.index).fillna(stored.load))
    is_implausible = new.index.isin(stored.load.index[corrected.screening.is_gross & is_sound])
    yield is_implausible & differs(new, old), f"not what the site can have drawn, unlike the stored. {_REPLACE}"


def _is_in_another_unit(new: pd.Series, stored: Meter, sound: pd.Series, factor: float) -> np.ndarray:
    """Which readings to refuse, where some are `factor` times the `sound` ones that are stored.

    None, if they bring back the usual load: they then complete partial sums, or mend a fault that was found in part.
    The new readings beside them are refused only if they are off the usual load too.
    """
    multiples = _steady_multiples(sound, new)
    is_multiple = multiples.notna().reindex(new.index, fill_value=False)
    ratios = multiples.dropna()
    is_beside = multiples.notna().astype(float).reindex(new.index).ffill().bfill().gt(0) & ~is_multiple
    is_mended = is_beside & np.isclose(new / stored.load.reindex(new.index), factor, rtol=0.25, atol=0)
    is_mended &= new.index.isin(stored.load.index[stored.screening.is_gross])
    is_beside &= ~is_mended
    # Partial sums grow, and not by one exact factor for days on end.
    is_exact = np.isclose(ratios, factor, rtol=0.002, atol=0).sum() > max(DAY // stored.step, 4, len(ratios) / 2)
    may_complete = factor > 1 and not is_exact
    if may_complete:
        sound = sound.drop(new.index[differs(new, sound)], errors="ignore")
    if is_beside.any() and _is_off(new[is_beside], sound, factor, stored):
        return np.asarray(is_multiple | is_beside)
    if (may_complete or is_mended.any()) and not _is_off(new[is_multiple | is_mended], sound, factor, stored):
        return np.zeros(len(new), bool)
    return np.asarray(is_multiple)


def _is_off(new: pd.Series, sound: pd.Series, factor: float, stored: Meter) -> bool:
    """Whether readings are nearer to `factor` times the usual load than to the usual load, or none is known."""

    def time_of_week(load: pd.Series) -> pd.Index:
        return load.index.tz_convert(stored.timezone).strftime("%w %H:%M")

    new, sound = new[new != 0], sound[sound != 0]
    if new.empty or sound.empty:
        return not new.empty
    distance = np.maximum(new.index[0] - sound.index, sound.index - new.index[-1])
    near = sound.iloc[np.argsort(distance)[: _USUAL_FROM // stored.step]]
    usual = near.groupby(time_of_week(near)).median().reindex(time_of_week(new)).fillna(near.median())
    ratios = new / usual.to_numpy()
    if factor < 0:
        return bool(ratios.median() < 0)
    return bool(np.log(ratios.abs().median()) / np.log(factor) > 0.5)


def _shift_of(changed: pd.Series, stored: Meter) -> timedelta | None:
    """By how much the stored readings were moved in time, if that is all that the changed ones are."""
    sample = changed.iloc[:: 1 + len(changed) // 500]
    least = max(stored.step, HOUR / 4)
    if sample.nunique() < _FEWEST_SHIFTED:
        return None
    reach = _WIDEST_ZONE_ERROR // least
    found = []
    for shift in sorted({stored.step, -stored.step, *(least * at for at in range(-reach, reach + 1) if at)}, key=abs):
        source = stored.load.reindex(sample.index - shift).to_numpy()
        copies = sample[np.isclose(sample, source, rtol=1e-6, atol=0)]
        if copies.nunique() >= _FEWEST_SHIFTED and len(copies) >= 0.9 * np.isfinite(source).sum():
            found.append(shift)
    # A copy of the day before is an honest estimate, and a pattern that repeats within a day fits at any shift.
    return found[0] if len({shift % DAY for shift in found}) == 1 and found[0] % DAY else None


def _steady_multiples(old: pd.Series, new: pd.Series) -> pd.Series:
    """For each time at which both have a load, the ratio of new to old if it is a steady multiple, or else NaN."""
    ratios = (new / old)[lambda each: np.isfinite(each) & (each != 0)]
    old = old[ratios.index]
    size, level = np.log(ratios.abs()), np.log(old.abs())
    is_other_scale = (size.abs() > np.log(_LEAST_MULTIPLE)) | (ratios < 0)
    # Among many corrections, a single one may hit such a factor by chance.
    is_unit = pd.Series(np.isclose(ratios.to_numpy()[:, None], _UNIT_FACTORS, rtol=0.01, atol=0).any(axis=1), old.index)
    found = is_unit & (is_unit.sum() >= min(is_other_scale.sum() / 2, 12))
    for longest, tolerance in _STEADY_RUNS:
        # A short overlap counts whole, but only where the factor is exact.
        is_exact = (longest, tolerance) == _STEADY_RUNS[0]
        run = int(np.clip(is_other_scale.sum(), 2, longest)) if is_exact else longest
        spread, variety = (each.rolling(run).max() - each.rolling(run).min() for each in (size, level))
        is_one_sign = np.sign(ratios).where(is_other_scale).rolling(run).sum().abs() == run
        ends = is_one_sign & (spread <= tolerance) & (variety > _STEADIER * spread + 1e-9)
        found |= ends[::-1].rolling(run, min_periods=1).max()[::-1] > 0
    if found.any():  # rounding or a flat stretch may have hidden some
        found |= is_other_scale & np.isclose(ratios, ratios[found].median(), rtol=0.25, atol=0)
    return ratios.where(found)
