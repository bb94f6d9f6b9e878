"""Which forecaster serves: by lead for late readings, by origin for a broken meter, and by missing weather."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evoload.core.durations import HOUR, LONGEST_GAP
from evoload.features.windows import Batch, Windows, in_order
from evoload.models.distribution.knots import HIGH, LOW, around_zero
from evoload.models.fallback import after_last_good, input_is_broken, input_is_false
from evoload.models.learners.base import Member
from evoload.models.prediction import Prediction, Predictor

_FORECAST_FADE_HOURS, _BAND_FADE_HOURS = 6.0, 2.0
"""Where the late model takes over, its distance from the usual one falls to a third in about this time.

The error of a level lasts longer than a band's shape, which belongs to its hour of the day.
"""


@dataclass(frozen=True)
class ByLead:
    """`usual` serves the horizon at the usual gap, and `late` every other lead."""

    usual: Predictor
    late: Predictor

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        is_usual = windows.history.task.is_usual(windows.leads)
        wholly = np.asarray(is_usual.all(axis=1))
        partly = np.asarray(is_usual.any(axis=1))
        routes = [(wholly, self.usual.forecast), (partly & ~wholly, self._joined), (~partly, self.late.forecast)]
        return _by_rows(windows, bands, routes)

    def _joined(self, windows: Windows, bands: bool) -> Prediction:
        """In a shared horizon, the late model starts from the other's forecast and bands, so that nothing jumps."""
        nearest = _at_nearest_usual_leads(windows)
        usual, late = self.usual.forecast(nearest, bands), self.late.forecast(windows, bands)
        steps_away = nearest.leads - windows.leads
        hours_away = np.abs(steps_away) * (windows.history.task.step / HOUR)

        def at_handover(values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, np.arange(values.shape[1]) + steps_away, axis=1)

        jump = usual.mean - at_handover(late.mean)
        moved = jump * np.exp(-hours_away / _FORECAST_FADE_HOURS)
        made = usual._replace(mean=late.mean + moved)
        if not bands:
            return made
        width = late.offsets[..., HIGH] - late.offsets[..., LOW] + 1e-12
        carried = jump[..., None] + usual.offsets * (width / at_handover(width))[..., None]
        share = np.exp(-hours_away / _BAND_FADE_HOURS)[..., None]
        offsets = late.offsets + share * (carried - late.offsets) - moved[..., None]
        return made._replace(offsets=around_zero(offsets))


@dataclass(frozen=True)
class ByOrigin:
    """`fallback` serves the origins that have had no good reading for too long, and `working` all others."""

    working: Predictor
    fallback: Predictor

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        broken = input_is_broken(windows)
        return _by_rows(windows, bands, [(~broken, self.working.forecast), (broken, self.fallback.forecast)])


@dataclass(frozen=True)
class ByWeather:
    """Two sets of the blend's members, with their weights. The second serves where the weather is missing.

    Stale weather in the first set would be worse than none.
    """

    with_weather: Sequence[tuple[float, Member]]
    without_weather: Sequence[tuple[float, Member]]

    def correction(self, batch: Batch) -> np.ndarray:
        def total(members: Sequence[tuple[float, Member]]) -> np.ndarray:
            return sum((weight * each.correction(batch) for weight, each in members), np.zeros(batch.baseline.shape))

        missing = batch.windows.without_weather
        if not missing.any():
            return total(self.with_weather)
        return np.where(missing, total(self.without_weather), total(self.with_weather))


def by_lead(
    windows: Windows, usual: Callable[[Windows], np.ndarray], late: Callable[[Windows], np.ndarray]
) -> np.ndarray:
    """Any values of the shape (origins, leads, ...), from whichever of the two serves each lead."""
    is_usual = windows.history.task.is_usual(windows.leads)
    if is_usual.all():
        return usual(windows)
    values = np.array(late(windows))
    if is_usual.any():
        values[is_usual] = usual(_at_nearest_usual_leads(windows))[is_usual]
    return values


def from_last_reading(windows: Windows) -> Windows:
    """If the last day has no good readings, forecast from the last one with longer leads, by 8 days at most."""
    task, ends = windows.history.task, after_last_good(windows)
    silence = windows.origins - ends
    moves = (silence >= max(task.day_steps, 2)) & (ends >= task.day_steps)
    moves &= windows.leads[:, 0] + silence <= LONGEST_GAP // task.step
    if not moves.any():
        return windows
    back = np.where(moves, silence, 0)
    return replace(windows, origins=windows.origins - back, leads=windows.leads + back[:, None])


def falls_back(windows: Windows) -> np.ndarray:
    """For each origin, whether false readings, or too long a silence, leave the forecast to go by earlier days."""
    return np.asarray(input_is_false(windows) | input_is_broken(from_last_reading(windows)))


def _at_nearest_usual_leads(windows: Windows) -> Windows:
    leads = windows.history.task.leads
    return replace(windows, leads=np.clip(windows.leads, leads[0], leads[-1]), made_at=windows.as_of)


def _by_rows(
    windows: Windows, bands: bool, routes: Sequence[tuple[np.ndarray, Callable[[Windows, bool], Prediction]]]
) -> Prediction:
    """Each route is a mask of origins with what forecasts them. The masks cover each origin once."""
    parts = [forecast(windows.rows(mask), bands) for mask, forecast in routes if mask.any()]
    if len(parts) == 1:
        return parts[0]
    masks = [mask for mask, _ in routes]
    return Prediction(*(in_order(masks, values) for values in zip(*parts, strict=True)))
