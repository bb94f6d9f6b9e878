"""Cumulative registers: telling one from a load, and the energy between its readings."""

import numpy as np

from evoload.meter.reading.clock import show
from evoload.meter.reading.context import Context, counted
from evoload.meter.reading.vocabulary import REGISTER, TOTAL

_LOOK_AHEAD = 50


def is_cumulative(values: np.ndarray, heading: str, context: Context) -> bool:
    """From values in order of time. A load falls about as often as it rises; a register hardly ever does."""
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int(np.sum(changes < 0))
    named = REGISTER(heading) or TOTAL(heading)
    if not len(rises) or falls > 0.15 * len(rises) + (len(rises) > 4):
        return False
    far_from_zero = values[0] > 20 * np.median(rises)
    uneven = np.ptp(rises) > 0.1 * np.median(rises)  # an even ramp is more likely a made series
    if (named and (far_from_zero or (len(rises) >= 8 and falls <= 0.02 * len(rises)))) or (
        len(rises) >= 8 and far_from_zero and falls <= 1 + len(rises) // 20
    ):
        return True
    if len(rises) >= 20 and uneven:
        if falls <= 0.01 * len(rises):
            return True
        context.ask(
            f"{heading!r} nearly always rises, like a counter that is reset from time to time. "
            "Pass --cumulative if it is one, or --no-cumulative."
        )
    return False


def energy_between(times: np.ndarray, readings: np.ndarray, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """The times of the readings that can be trusted, and the energy between each and the next; NaN if unknown."""
    if np.mean(np.diff(readings) < 0) > 0.2 and len(readings) > 20:
        context.note("The register often runs backwards, so it is read as net load.")
        return times, np.diff(readings)
    rates = np.diff(readings) / np.diff(times)
    fastest = 3 * np.quantile(rates[rates > 0], 0.95, method="lower") if np.any(rates > 0) else 0.0
    trusted = _without_glitches(times, readings, fastest)
    if not trusted.all():
        first = show(times[~trusted][0])
        context.note(
            f"{counted(int((~trusted).sum()), 'reading')} in a passing dip or jump (first {first} UTC) left out."
        )
    times, readings = times[trusted], readings[trusted]
    energy, seconds = np.diff(readings), np.diff(times)
    resets = np.flatnonzero(energy < 0)
    for at in resets:
        before, after = readings[at], readings[at + 1]
        rolled_over = 10 ** np.ceil(np.log10(max(before, 1))) - before + after
        plausible = [used for used in (rolled_over, after) if 0 <= used <= fastest * seconds[at]]
        near_the_top = before > 900 and rolled_over - after < 0.01 * before
        energy[at] = (plausible[0] if near_the_top else plausible[-1]) if plausible else np.nan
    if len(resets):
        context.note(f"The register restarts {counted(len(resets), 'time')} (first {show(times[resets[0] + 1])} UTC).")
    leaps = energy > 300 * fastest * np.maximum(seconds, np.median(seconds))
    if fastest and leaps.any():
        context.note(
            f"The register leaps at {show(times[1:][leaps][0])} UTC, as in a meter swap; that interval is missing."
        )
        energy[leaps] = np.nan
    return times, energy


def _without_glitches(times: np.ndarray, readings: np.ndarray, fastest: float) -> np.ndarray:
    trusted = np.ones(len(readings), bool)
    for at in np.flatnonzero(np.diff(readings) < 0):
        if not trusted[at]:
            continue
        before, after = readings[at], readings[at + 1]
        if at > 0 and readings[at - 1] <= after and before - readings[at - 1] > fastest * (times[at] - times[at - 1]):
            trusted[at] = False  # one reading far too high
            continue
        ahead = readings[at + 1 : at + 1 + _LOOK_AHEAD]
        back = int(np.argmax(ahead >= before)) if np.any(ahead >= before) else None
        if after > 0.9 * before and (back is not None or before - after < 0.001 * before):  # a small dip
            recovered = np.flatnonzero(readings[at + 1 :] >= before) if back is None else [back]
            trusted[at + 1 : at + 1 + recovered[0] if len(recovered) else None] = False
        elif back and ahead[back] - ahead[back - 1] > max(
            0.5 * before, fastest * (times[at + 1 + back] - times[at + back])
        ):
            trusted[at + 1 : at + 1 + back] = False  # it fell away, and leapt back
    return trusted
