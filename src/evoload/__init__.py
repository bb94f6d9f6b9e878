"""Electricity load forecasts from a meter file: `read_meter`, `fit`, `load`.

Public: the names in `__all__`, and those that a package's docstring calls public. Read forecasting/fitting.py first.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from evoload.compat.aliases import keep_released_names

if TYPE_CHECKING:
    from evoload.analysis.windows import window_sweep
    from evoload.config.models import ModelSpec
    from evoload.config.settings import ForecastSettings, Settings
    from evoload.errors import EvoloadError
    from evoload.features.history import history_to_fit
    from evoload.forecasting.comparison import WhatIf
    from evoload.forecasting.fitting import fit
    from evoload.forecasting.forecast import Forecast
    from evoload.forecasting.model import Model, load
    from evoload.forecasting.whatif import what_if
    from evoload.meter.meter import Meter
    from evoload.meter.reader import read_meter
    from evoload.meter.weather_forecast import WeatherForecast
    from evoload.monitoring.drift import MonitoredModel
    from evoload.monitoring.error_record import ErrorRecord
    from evoload.netload.fitting import fit_split
    from evoload.netload.model import Splitter, load_split
    from evoload.netload.reading import read_submeters
    from evoload.site.lifecycle import Site
    from evoload.site.memory import MemoryLedger, MemoryRegistry

__version__ = "0.4.0"
__all__ = [
    "ErrorRecord",
    "EvoloadError",
    "Forecast",
    "ForecastSettings",
    "MemoryLedger",
    "MemoryRegistry",
    "Meter",
    "Model",
    "ModelSpec",
    "MonitoredModel",
    "Settings",
    "Site",
    "Splitter",
    "WeatherForecast",
    "WhatIf",
    "fit",
    "fit_split",
    "history_to_fit",
    "load",
    "load_split",
    "read_meter",
    "read_submeters",
    "what_if",
    "window_sweep",
]

# Imported on first use, so that `evoload --help` does not wait for pandas.
_HOMES = {
    "ErrorRecord": "evoload.monitoring.error_record",
    "EvoloadError": "evoload.errors",
    "Forecast": "evoload.forecasting.forecast",
    "ForecastSettings": "evoload.config.settings",
    "MemoryLedger": "evoload.site.memory",
    "MemoryRegistry": "evoload.site.memory",
    "Meter": "evoload.meter.meter",
    "Model": "evoload.forecasting.model",
    "ModelSpec": "evoload.config.models",
    "MonitoredModel": "evoload.monitoring.drift",
    "Settings": "evoload.config.settings",
    "Site": "evoload.site.lifecycle",
    "Splitter": "evoload.netload.model",
    "WeatherForecast": "evoload.meter.weather_forecast",
    "WhatIf": "evoload.forecasting.comparison",
    "fit": "evoload.forecasting.fitting",
    "fit_split": "evoload.netload.fitting",
    "history_to_fit": "evoload.features.history",
    "load": "evoload.forecasting.model",
    "load_split": "evoload.netload.model",
    "read_meter": "evoload.meter.reader",
    "read_submeters": "evoload.netload.reading",
    "what_if": "evoload.forecasting.whatif",
    "window_sweep": "evoload.analysis.windows",
}

keep_released_names()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evoload' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
