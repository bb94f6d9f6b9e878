"""What a site forecasts at a moment: which intervals, from which readings, and what its ledger keeps of that."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from evoload.core.config.live import LiveSettings
from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, HOUR, LONGEST_GAP
from evoload.core.errors import SettingsError
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.features.history import History
from evoload.features.windows import whole_horizon
from evoload.meter.grid import Moment, make_grid
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GAP
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.models.period import Day, date_of, interval_at, local, padded, period_of, time_at
from evoload.models.prediction import Caveat
from evoload.site.delays import ARCHIVE_AGE
from evoload.site.stores.ledger import ISSUED

_FEW_STEPS = 4
"""In a horizon this short, a forecast that starts one step late has lost too much."""


@dataclass(frozen=True)
class When:
    """The horizon from `start`, or a whole `day`; with neither, the horizon after the readings and the usual gap."""

    start: Moment | None = None
    day: Day | None = None

    def __bool__(self) -> bool:
        return self.start is not None or self.day is not None


def with_calendar(model: Model, settings: Settings) -> Model:
    """The model with the holidays, closures and excluded days of the settings. They hold at once, with no new fit."""
    calendar = settings.forecast
    with suppress(SettingsError):  # an unknown country is an alert, and the model keeps its own
        return model.with_calendar(calendar.country, calendar.closures, calendar.excluded)
    return model.with_calendar(model.manifest.task.country or "none", calendar.closures, calendar.excluded)


def when_to_forecast(
    asked: When, from_now: bool, model: Model, meter: Meter, live: LiveSettings, now: datetime
) -> When:
    """What was asked for; or else what `live` names; or else, `from_now`, the horizon from the running interval.

    An archive has no present, so it is forecast from its end.
    """
    is_feed = now - meter.end < ARCHIVE_AGE
    usual = When(live.start, live.day if is_feed or live.day not in ("today", "tomorrow") else None)
    if when := asked or usual:
        return when if when.day is None else replace(when, day=date_of(when.day, meter.timezone, now))
    if not (from_now and is_feed):
        return When()
    present = interval_at(meter, now)
    slack = 1 if model.manifest.task.horizon_steps > _FEW_STEPS else 0
    return When(time_at(meter, present if present > len(meter) + slack else len(meter)))


def pad_to_forecast_start(model: Model, meter: Meter, when: When, now: datetime) -> tuple[Meter, History]:
    """The meter laid out for the model. Where the feed has stopped for too long, empty intervals lead to the start.

    The fallback then serves: a schedule must have figures for the present. Any other start out of reach is refused.
    """
    task, length = model.manifest.task, len(meter)
    if when and meter.step == task.step:
        first = period_of(meter, task, when.start, when.day).first
        is_near = abs(time_at(meter, first) - now) <= DAY + HOUR and now - meter.end < ARCHIVE_AGE
        if is_near and (first - length) * meter.step > LONGEST_GAP:
            length = first - task.gap_steps if (first - length - task.gap_steps) * meter.step > 2 * DAY else first
    return _prepared(model, meter, length)


def lacks_weather(model: Model, meter: Meter, stamps: pd.DatetimeIndex | None = None) -> bool:
    """Whether a model that uses weather has none for most of `stamps`: by default, of the horizon at its usual gap."""
    task = model.manifest.task
    if model.name in ALL_BASELINES or not task.known_ahead or task.is_long_range:
        return False
    ahead = meter.known_ahead.get(task.known_ahead[0])
    if stamps is None:
        stamps = make_grid(meter.end, task.gap_steps + task.horizon_steps, meter.step, meter.timezone)[task.gap_steps :]
    return ahead is None or bool(ahead.reindex(stamps).isna().mean() > 0.5)


def serves_without_weather(model: Model, meter: Meter) -> bool:
    """Whether the model uses weather and the site has no forecast of it, so that its scores must do without too.

    A site that kept a weather forecast for its last day has only missed a delivery.
    """
    if not lacks_weather(model, meter):
        return False
    if not meter.weather_forecasts:
        return True
    last_day = whole_horizon(model.prepare(meter)[1], np.array([len(meter) - model.manifest.task.day_steps]))
    return not last_day.kept_share or bool(last_day.without_weather.mean() > 0.5)


def latest_issued(forecasts: pd.DataFrame, meter: Meter, now: datetime) -> pd.DataFrame:
    """Of a ledger's rows, those of the forecast that users have now: the last to start by tomorrow. May be empty."""
    current = (forecasts["timestamp"] >= meter.end) & (forecasts["origin"] <= max(now, meter.end) + DAY + HOUR)
    issued = forecasts[current & (forecasts["source"] == ISSUED)]
    return issued[issued["origin"] == issued["origin"].max()].drop_duplicates("timestamp", keep="last")


def with_caveat(made: Forecast, caveat: Caveat) -> Forecast:
    """Mark a forecast with what its caller knows to be amiss, unless it has a caveat of its own."""
    if made.caveat is not Caveat.NONE or caveat is Caveat.NONE:
        return made
    return replace(made, caveat=Caveat.FALLBACK if made.version is None else caveat)


def is_current(made: Forecast, meter: Meter, now: datetime) -> bool:
    """Whether a forecast shows how the site is served now. One of days gone by neither raises nor clears an alert."""
    end = made.timestamps[-1] + meter.step
    return bool(end > meter.end and (end > now or now - meter.end >= ARCHIVE_AGE or made.caveat is Caveat.FALLBACK))


def fallback_trouble(label: str, readings_until: datetime, origin: datetime, meter: Meter) -> str | None:
    """A sentence, if a forecast with this label is the fallback's."""
    if not label.endswith(Caveat.FALLBACK.value):
        return None
    name = label.removesuffix(Caveat.FALLBACK.value)
    if (meter.flags[meter.position(readings_until) : meter.position(origin)] > GAP).any():
        return (
            f"The readings since {local(readings_until, meter)} are set aside, so the forecast from "
            f"{local(origin, meter)} goes by earlier ones: the meter is dead or stuck, or its readings are false. "
            "Check the meter. If they are real, run `evoload void SPAN --undo`."
        )
    if origin - readings_until > LONGEST_GAP:
        why = f"the readings end at {local(readings_until, meter)}, over {LONGEST_GAP.days} days before. Add newer ones"
    elif origin - readings_until >= DAY:
        why = "the champion cannot forecast from these late readings. Check the meter, then run `evoload retrain`"
    else:
        why = "no champion can serve. `evoload monitor` tells why"
    return f"The {name} baseline, and not the champion, forecast the load from {local(origin, meter)}: {why}."


@lru_cache(maxsize=1)
def _prepared(model: Model, meter: Meter, length: int) -> tuple[Meter, History]:
    """Laying a meter out is most of a forecast's time, so a server does it once for all the requests in between."""
    return model.prepare(padded(meter, length))
