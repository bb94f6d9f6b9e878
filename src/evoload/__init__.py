"""Electricity load forecasts from a meter file: `read_meter`, `fit`, `load`.

Public: the names in `__all__`, and those that a package's docstring calls public. Read training/fitting.py first.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evoload.analysis.energy.budget import budget
    from evoload.analysis.energy.expected import expected
    from evoload.analysis.netload.fitting import fit_split
    from evoload.analysis.netload.model import Splitter, load_split
    from evoload.analysis.netload.reading import read_submeters
    from evoload.analysis.whatif.comparison import WhatIf
    from evoload.analysis.whatif.questions import what_if
    from evoload.analysis.windows import window_sweep
    from evoload.core.config.models import ModelSpec
    from evoload.core.config.settings import ForecastSettings, Settings
    from evoload.core.errors import EvoloadError
    from evoload.features.history import history_to_fit
    from evoload.fleet.fitting import fit_fleet
    from evoload.fleet.model import FleetModel, load_fleet
    from evoload.meter.meter import Meter
    from evoload.meter.reader import read_meter
    from evoload.meter.weather_forecast import WeatherForecast
    from evoload.models.forecast import Forecast
    from evoload.models.learners.own import Learner
    from evoload.models.model import Model, load
    from evoload.site.lifecycle import Site
    from evoload.site.memory import MemoryLedger, MemoryRegistry
    from evoload.site.monitoring.drift import MonitoredModel
    from evoload.site.monitoring.error_record import ErrorRecord
    from evoload.training.fitting import fit

__version__ = "0.4.0"
__all__ = [
    "ErrorRecord",
    "EvoloadError",
    "FleetModel",
    "Forecast",
    "ForecastSettings",
    "Learner",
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
    "budget",
    "expected",
    "fit",
    "fit_fleet",
    "fit_split",
    "history_to_fit",
    "load",
    "load_fleet",
    "load_split",
    "read_meter",
    "read_submeters",
    "what_if",
    "window_sweep",
]

# Imported on first use, so that `evoload --help` does not wait for pandas.
_HOMES = {
    "ErrorRecord": "evoload.site.monitoring.error_record",
    "EvoloadError": "evoload.core.errors",
    "FleetModel": "evoload.fleet.model",
    "Forecast": "evoload.models.forecast",
    "ForecastSettings": "evoload.core.config.settings",
    "Learner": "evoload.models.learners.own",
    "MemoryLedger": "evoload.site.memory",
    "MemoryRegistry": "evoload.site.memory",
    "Meter": "evoload.meter.meter",
    "Model": "evoload.models.model",
    "ModelSpec": "evoload.core.config.models",
    "MonitoredModel": "evoload.site.monitoring.drift",
    "Settings": "evoload.core.config.settings",
    "Site": "evoload.site.lifecycle",
    "Splitter": "evoload.analysis.netload.model",
    "WeatherForecast": "evoload.meter.weather_forecast",
    "WhatIf": "evoload.analysis.whatif.comparison",
    "budget": "evoload.analysis.energy.budget",
    "expected": "evoload.analysis.energy.expected",
    "fit": "evoload.training.fitting",
    "fit_fleet": "evoload.fleet.fitting",
    "fit_split": "evoload.analysis.netload.fitting",
    "history_to_fit": "evoload.features.history",
    "load": "evoload.models.model",
    "load_fleet": "evoload.fleet.model",
    "load_split": "evoload.analysis.netload.model",
    "read_meter": "evoload.meter.reader",
    "read_submeters": "evoload.analysis.netload.reading",
    "what_if": "evoload.analysis.whatif.questions",
    "window_sweep": "evoload.analysis.windows",
}


def __getattr__(name: str) -> Any:
    if name == "testing":
        return import_module("evoload.testing")
    if name not in _HOMES:
        raise AttributeError(f"module 'evoload' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
