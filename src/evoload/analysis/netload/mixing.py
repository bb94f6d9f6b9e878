"""More homes from one: its parts are put together again from other days, and in other sizes."""

from collections.abc import Iterator, Sequence

import numpy as np

from evoload.analysis.netload.parts import LoadPart

_REAL_EVERY = 4
"""Every fourth home is the real one."""
_LOG_SIZE_DEVIATION = 0.35
# How far a day may be moved: sunshine stays within its season, and a load on its weekday.
_SOLAR_DAYS = 6
_LOAD_WEEKS = 3


def mixed_homes(
    net: np.ndarray, values: np.ndarray, parts: Sequence[LoadPart], days: np.ndarray, count: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each home's net load, its parts, and the position that its sunshine came from. The first is the real one.

    `days` numbers each interval's day from 0. Those days are of equal length, and begin at night.
    """
    signs, random = np.array([part.sign for part in parts]), np.random.default_rng(seed)
    rest, unmoved = net - values @ signs, np.arange(len(net))
    # A part of either sign, such as a battery, answers to the others, so nothing can be moved apart from it.
    movable = all(part.side for part in parts)
    for number in range(count):
        if not number % _REAL_EVERY:
            yield net, values, unmoved
            continue
        sky = _from_other_days(days, 1, _SOLAR_DAYS, random)
        habits = _from_other_days(days, 7, _LOAD_WEEKS, random) if movable else sky
        apart = movable and number % 2
        orders = [
            sky if part.solar else _from_other_days(days, 7, _LOAD_WEEKS, random) if apart else habits for part in parts
        ]
        sizes = np.exp(random.normal(0, _LOG_SIZE_DEVIATION, len(parts) + 1))
        made = sizes[1:] * np.column_stack([values[order, at] for at, order in enumerate(orders)])
        yield sizes[0] * rest[habits] + made @ signs, made, sky


def _from_other_days(days: np.ndarray, stride: int, most: int, random: np.random.Generator) -> np.ndarray:
    """For each interval, the same time on a day up to `most` times `stride` days away."""
    unmoved = np.arange(len(days))
    shifts = (np.bincount(days).max() * stride * random.integers(-most, most + 1, days[-1] + 1))[days]
    return np.where((unmoved + shifts >= 0) & (unmoved + shifts < len(days)), unmoved + shifts, unmoved)
