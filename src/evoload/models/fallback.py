"""What is served when the meter is broken, and what is said of scores when the weather is missing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evoload.core.wording import listed
from evoload.features.history import mean_before, running_sums
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GAP, GOOD

FALLBACK = "seasonal_naive"


def input_is_broken(windows: Windows) -> np.ndarray:
    """For each origin, whether the last day has no good reading."""
    history = windows.history
    return mean_before(running_sums(history.flags == GOOD), windows.origins, max(history.task.day_steps, 2)) == 0


def input_is_false(windows: Windows) -> np.ndarray:
    """For each origin, whether the last day has no good reading, and suspect ones have come since the last that was."""
    flags, origins = windows.history.flags, windows.origins
    suspect = running_sums(flags > GAP)
    return input_is_broken(windows) & (suspect[origins] > suspect[after_last_good(windows)])


def after_last_good(windows: Windows) -> np.ndarray:
    """For each origin, the position that follows the last good reading before it, or 0."""
    good = np.flatnonzero(windows.history.flags == GOOD)
    return np.asarray(np.append(0, good + 1)[np.searchsorted(good, windows.origins)])


def input_is_short(windows: Windows) -> np.ndarray:
    """For each origin, whether under a week of readings lies before it."""
    return running_sums(windows.history.flags == GOOD)[windows.origins] < 7 * windows.history.task.day_steps


@dataclass(frozen=True)
class LastGoodWeek:
    """Repeats the week before the last good reading, or the day before it where there is no such week."""

    name: str = FALLBACK

    def predict(self, windows: Windows) -> np.ndarray:
        history, day = windows.history, windows.history.task.day_steps
        end = np.maximum(after_last_good(windows), 1)[:, None]
        forecast = np.broadcast_to(history.filled[end - 1], windows.leads.shape)
        for days in (1, 7):
            earlier = history.days_before(windows.targets, days * ((windows.targets - end) // (days * day) + 1))
            values = history.lagged.take(np.minimum(earlier, end - 1), mode="clip")
            forecast = np.where((earlier >= 0) & ~np.isnan(values), values, forecast)
        return forecast


def weather_notes(task: ForecastTask, kept_share: float = 0.0, withheld: bool = False) -> tuple[str, ...]:
    """What weather some scores rest on. `kept_share` of their forecasts had it as it was known at their start."""
    if not task.known_ahead:
        return ()
    names, flatters = listed(task.known_ahead), "stands in for a weather forecast, they flatter the model."
    if withheld:
        return (f"Scores take {names} as unknown over the horizon, as the site has no forecast of that.",)
    if not kept_share:
        return (f"Scores take {names} as known ahead. Where observed weather {flatters}",)
    kept = f"Scores take {names} from the forecasts that had arrived by each start"
    if kept_share == 1:
        return (f"{kept}.",)
    return (f"{kept}, for {kept_share:.0%} of the starts. Where observed weather {flatters}",)


def without_missing_inputs(meter: Meter, task: ForecastTask) -> tuple[Meter, list[str]]:
    """For a fit that serves only this meter as it is: the meter with the inputs that the forecast has, and any note.

    An input with no values for most of the horizon is known only afterwards, so it becomes a sensor. Every score of the
    fit is then of the forecast that is given. A long range goes by the weather of earlier years, and needs none.
    """
    horizon = task.horizon_after(meter)
    names = [name for name, values in meter.known_ahead.items() if values.reindex(horizon).isna().mean() > 0.5]
    if not names or task.is_long_range:
        return meter, []
    sensors = pd.concat([each.reindex(meter.load.index) for each in (meter.sensors, meter.known_ahead[names])], axis=1)
    note = (
        f"{listed(names)}: missing for the horizon, so the model is fitted and scored on past values alone. "
        "Give a weather forecast with --weather or --location."
    )
    return replace(meter, known_ahead=meter.known_ahead.drop(columns=names), sensors=sensors), [note]
