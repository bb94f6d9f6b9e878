"""Whether a forecast can be trusted. Pages, /health and `evoload monitor` all give this one verdict."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.wording import number
from evoload.meter.intake import set_aside_trouble
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.meter.surge import surge_trouble
from evoload.meter.unread import is_never_read, unread_note
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.site.issuing import fallback_trouble, lacks_weather, serves_without_weather

Level = Literal["ok", "care", "unreliable"]
Troubles = dict[str, str | None]
"""For each kind of trouble, a sentence with its remedy; None where all is well."""

_HEADINGS: dict[Level, str] = {
    "ok": "You can use this forecast",
    "care": "Use this forecast with care",
    "unreliable": "Do not rely on this forecast",
}
_UNRELIABLE = ("forecast", "implausible", "data_fault", "fallback")
"""The kinds of trouble that leave nothing to rely on, with the gravest first."""
_IMPLAUSIBLE = 3
"""A forecast of so many times the highest reading ever cannot be the site's."""
_CLEARLY_WORSE = 1.1
"""An RMSE of so many times a baseline's is no longer a draw."""
_FEWEST_LIVE_DAYS = 7


class ForecastVerdict(BaseModel, frozen=True):
    """Whether the forecast can be trusted, and if not, why and what to do."""

    level: Level
    heading: str
    reasons: tuple[str, ...] = Field(description="Each cause with its remedy, the gravest first.")

    @classmethod
    def of(cls, troubles: Mapping[str, str | None]) -> "ForecastVerdict":
        grave = [why for kind in _UNRELIABLE if (why := troubles.get(kind))]
        reasons = tuple(dict.fromkeys([*grave, *filter(None, troubles.values())]))
        level: Level = "unreliable" if grave else "care" if reasons else "ok"
        return cls(level=level, heading=_HEADINGS[level], reasons=reasons)


def forecast_troubles(made: Forecast, meter: Meter, model: Model) -> Troubles:
    """What the forecast itself and its readings show."""
    is_unusually_blind = lacks_weather(model, meter, made.timestamps) and bool(meter.weather_forecasts)
    weather = "The weather forecast has not come, so expect a larger error. Add it: `evoload add --weather FILE`."
    return {
        "implausible": _implausible(made, meter),
        "fallback": fallback_trouble(made.label, made.readings_until, made.origin, meter),
        "set_aside": set_aside_trouble(meter),
        "surge": surge_trouble(meter),
        "unread": unread_note(meter) if is_never_read(meter, made.timestamps).any() else None,
        "weather": weather if is_unusually_blind and not serves_without_weather(model, meter) else None,
    }


def monitored_troubles(assessment: Mapping[str, Any] | None) -> Troubles:
    """What the monitor last found of the champion."""
    if assessment is None:
        return {}
    status, reason = assessment["status"], assessment["reason"]
    if status == "drift":
        return {"drift": f"{reason} Run `evoload retrain`, unless a schedule does."}
    if status == "data_fault":
        return {"data_fault": reason}
    if len(assessment["days"]) < _FEWEST_LIVE_DAYS:
        return {}
    return {"skill": skill_trouble(assessment["live_rmse"], assessment["baseline_rmse"], "Lately")}


def skill_trouble(rmse: float | None, baselines: Mapping[str, float | None], when: str) -> str | None:
    """A sentence, if a model with this RMSE is clearly behind a baseline."""
    errors = {name: each for name, each in baselines.items() if each}
    best = min(errors, key=errors.__getitem__, default=None)
    if rmse is None or best is None or rmse <= _CLEARLY_WORSE * errors[best]:
        return None
    return (
        f"{when}, the model's RMSE was {number(rmse)} kW, and that of the {best} baseline only {number(errors[best])} "
        "kW. Fit it again once there are more readings."
    )


def _implausible(made: Forecast, meter: Meter) -> str | None:
    highest = np.abs(meter.load.to_numpy()[meter.flags == GOOD]).max(initial=0)
    if not highest or (top := np.abs(made.mean).max()) <= _IMPLAUSIBLE * highest:
        return None
    return (
        f"It reaches {number(top)} kW, and the site has never drawn over {number(highest)} kW. Check the latest "
        "readings and inputs, and take false ones back with `evoload void SPAN`."
    )
