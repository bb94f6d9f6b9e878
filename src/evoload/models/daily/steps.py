"""A sudden change of level that has lasted, such as from new plant. The process alone would believe only part of it."""

from dataclasses import dataclass

import numpy as np

from evoload.models.additive.calendar_terms import YEAR
from evoload.models.daily.days import DayTable, season_apart

_LASTING_DAYS = 56
_PLAIN = 5.0
"""The least size of a step, in standard errors."""
_UNCONFIRMED = 1.5
"""It must be so many times larger where the same weeks of the year before are not there to confirm it."""


@dataclass(frozen=True)
class Step:
    size: float = 0.0
    """In logs."""
    first_day: int = 0

    def of(self, days: DayTable) -> np.ndarray:
        """What it adds to each day's level, in a column."""
        return self.size * (days.number[:, None] >= self.first_day)


def find_step(days: DayTable, level: np.ndarray, inverse: np.ndarray) -> Step:
    """Try a step on each day, by generalised least squares. `inverse` is that of the levels' covariance."""
    number, last = days.number, int(days.number[-1])
    sums = np.cumsum((inverse @ level)[::-1])[::-1]
    precisions = np.diag(inverse[::-1, ::-1].cumsum(axis=0).cumsum(axis=1))[::-1]
    sizes, scores, has_lasted = sums / precisions, np.abs(sums) / np.sqrt(precisions), number <= last - _LASTING_DAYS

    # The last weeks must still differ in that way from the same season before the step.
    has_last_year = last - number[0] > YEAR + _LASTING_DAYS
    is_ordinary = (days.at_year_end == 0) & (days.holiday == 0)
    season_days = (0.5 if has_last_year else 1.5) * _LASTING_DAYS
    is_like = is_ordinary & (season_apart(number, last - _LASTING_DAYS // 2) < season_days)
    is_plain = has_lasted & (scores > _PLAIN * (1 if has_last_year else _UNCONFIRMED))
    lately = level[is_ordinary & ~has_lasted]
    for at in sorted(np.flatnonzero(is_plain), key=lambda at: -scores[at]):
        before = level[is_like & (number < min(number[at], last - YEAR / 2))]
        if len(before) >= 14 and len(lately) and (lately.mean() - before.mean()) / sizes[at] > 0.6:
            return Step(float(sizes[at]), int(number[at]))
    return Step()
