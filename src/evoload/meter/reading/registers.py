"""Cumulative registers: telling one from a load, and the energy between its readings."""

import numpy as np

from evoload.core.wording import counted
from evoload.meter.reading.clock import show
from evoload.meter.reading.context import Context
from evoload.meter.reading.vocabulary import REGISTER, TOTAL

_LOOK_AHEAD, _LONG_LOOK_AHEAD = 50, 5000
"""The readings within which a dip must come back, and one that loses only a part of the count."""
_FEW_RISES, _MANY_RISES = 8, 20
"""The rises that it takes to tell a register with a further sign of one, and without."""
_MOST_FALLS, _RARE_FALLS, _VERY_RARE_FALLS = 0.15, 0.02, 0.01
"""Falls for each rise: the most in any register, in one known by its heading, and in one with no other sign."""
_FAR_FROM_ZERO = 20
"""A first reading of so many typical rises has been counting for a while."""
_VERY_FAR_FROM_ZERO, _FEWEST_READINGS = 500, 3
"""No load is this steady and never falls, so a few rises are enough."""
_NET_FALLS = 0.2
"""A register that falls at this share of its readings runs backwards on export."""
_HEADROOM = 3
"""The fastest believable rise, as a multiple of the register's usual fastest."""
_LEAP = 300
"""A rise of so many times the fastest believable one is another meter."""
_LEAST_TOP, _NEAR_THE_TOP = 900, 0.01
"""A roll-over is likelier than a reset from this reading up, and within this share of a power of ten."""
_SMALL_DIP, _TINY_DIP = 0.1, 0.001
"""Shares of the reading. A small dip is a glitch if it comes back soon, and a tiny one in any case."""


def is_cumulative(values: np.ndarray, heading: str, context: Context) -> bool:
    """Judge values in order of time. A load falls about as often as it rises; a register hardly ever does."""
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int(np.sum(changes < 0))
    resets_allowed = 1 if len(rises) > 4 else 0
    if not len(rises) or falls > _MOST_FALLS * len(rises) + resets_allowed:
        return False
    if not falls and len(values) > _FEWEST_READINGS and values[0] > _VERY_FAR_FROM_ZERO * np.median(rises):
        return True
    named = REGISTER(heading) or TOTAL(heading)
    far_from_zero = values[0] > _FAR_FROM_ZERO * np.median(rises)
    rarely_falls = len(rises) >= _FEW_RISES and falls <= _RARE_FALLS * len(rises)
    seldom_falls = len(rises) >= _FEW_RISES and falls <= 1 + len(rises) // _MANY_RISES
    if (named and (far_from_zero or rarely_falls)) or (far_from_zero and seldom_falls):
        return True
    uneven = np.ptp(rises) > 0.1 * np.median(rises)  # an even ramp is more likely a made series
    if len(rises) >= _MANY_RISES and uneven:
        if falls <= _VERY_RARE_FALLS * len(rises):
            return True
        text = f"{heading!r} nearly always rises, like a counter that is reset from time to time."
        context.ask("cumulative", f"{text} Pass --cumulative if it is one, or --no-cumulative.", True)
    return False


def energy_between(times: np.ndarray, readings: np.ndarray, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """The times of the readings that can be trusted, and the energy between each and the next; NaN if unknown."""
    if _runs_backwards(readings):
        context.note("The register often runs backwards, so it is read as net load.")
        return times, np.diff(readings)
    rates = np.diff(readings) / np.diff(times)
    fastest = _HEADROOM * np.quantile(rates[rates > 0], 0.95, method="lower") if np.any(rates > 0) else 0.0
    trusted = _without_glitches(times, readings, fastest)
    if not trusted.all():
        first = show(times[~trusted][0])
        context.caution(
            f"{counted(int((~trusted).sum()), 'reading')} in a passing dip or jump (first {first} UTC) left out."
        )
    times, readings = times[trusted], readings[trusted]
    energy, seconds = np.diff(readings), np.diff(times)
    resets = np.flatnonzero(energy < 0)
    for at in resets:
        energy[at] = _across_restart(readings[at], readings[at + 1], most=fastest * seconds[at])
    if len(resets):
        context.note(f"The register restarts {counted(len(resets), 'time')} (first {show(times[resets[0] + 1])} UTC).")
    leaps = energy > _LEAP * fastest * np.maximum(seconds, np.median(seconds))
    if fastest and leaps.any():
        context.caution(
            f"The register leaps at {show(times[1:][leaps][0])} UTC, as in a meter swap; that interval is missing."
        )
        energy[leaps] = np.nan
    return times, energy


def _runs_backwards(readings: np.ndarray) -> bool:
    """Whether it falls often, and not by starting again from nothing."""
    changes = np.diff(readings)
    if len(readings) <= _MANY_RISES or np.mean(changes < 0) <= _NET_FALLS:
        return False
    return not (readings.min() >= 0 and np.all(readings[1:][changes < 0] <= 1.5 * changes.max()))


def _across_restart(before: float, after: float, most: float) -> float:
    """The energy used while a register rolled over or was reset to zero; NaN if neither is believable."""
    to_the_top = 10 ** np.ceil(np.log10(max(before, 1))) - before
    near_the_top = before > _LEAST_TOP and to_the_top < _NEAR_THE_TOP * before
    if after == 0 and not near_the_top:
        return np.nan  # read as it was reset, so what it had counted by then is lost
    likeliest_first = (to_the_top + after, after) if near_the_top else (after, to_the_top + after)
    return next((used for used in likeliest_first if 0 <= used <= most), np.nan)


def _without_glitches(times: np.ndarray, readings: np.ndarray, fastest: float) -> np.ndarray:
    trusted = np.ones(len(readings), bool)
    falls = np.flatnonzero(np.diff(readings) < 0)
    for at in falls:
        if not trusted[at]:
            continue
        before, after = readings[at], readings[at + 1]
        if at > 0 and readings[at - 1] <= after and before - readings[at - 1] > fastest * (times[at] - times[at - 1]):
            trusted[at] = False  # one reading far too high
            continue
        is_partial = after > before / 3 and len(falls) < _MOST_FALLS * len(readings)  # so it hardly began at zero
        ahead = readings[at + 1 : at + 1 + (_LONG_LOOK_AHEAD if is_partial else _LOOK_AHEAD)]
        back = int(np.argmax(ahead >= before)) if np.any(ahead >= before) else None
        is_small, is_tiny = before - after < _SMALL_DIP * before, before - after < _TINY_DIP * before
        if is_small and (back is not None or is_tiny):
            recovered = np.flatnonzero(readings[at + 1 :] >= before) if back is None else [back]
            trusted[at + 1 : at + 1 + recovered[0] if len(recovered) else None] = False
        elif back:
            leap, seconds = ahead[back] - ahead[back - 1], times[at + 1 + back] - times[at + back]
            if leap > max((before - after) / 2, fastest * seconds) or (is_partial and back == 1):
                trusted[at + 1 : at + 1 + back] = False  # it fell away, and leapt back
    return trusted
