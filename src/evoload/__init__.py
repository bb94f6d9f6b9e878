"""Electricity load forecasts from a meter file: `read_meter`, `fit`, `load`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from evoload.compat.aliases import keep_released_names

if TYPE_CHECKING:
    from evoload.errors import EvoloadError
    from evoload.forecasting.fitting import fit
    from evoload.forecasting.model import Model, load
    from evoload.forecasting.whatif import what_if
    from evoload.meter.meter import Meter
    from evoload.meter.reader import read_meter
    from evoload.netload.fitting import fit_split
    from evoload.netload.model import Splitter, load_split
    from evoload.netload.reading import read_submeters

__version__ = "0.1.0"
__all__ = [
    "EvoloadError",
    "Meter",
    "Model",
    "Splitter",
    "fit",
    "fit_split",
    "load",
    "load_split",
    "read_meter",
    "read_submeters",
    "what_if",
]

# Imported on first use, so that `evoload --help` does not wait for pandas.
_HOMES = {
    "EvoloadError": "evoload.errors",
    "Meter": "evoload.meter.meter",
    "Model": "evoload.forecasting.model",
    "fit": "evoload.forecasting.fitting",
    "load": "evoload.forecasting.model",
    "read_meter": "evoload.meter.reader",
    "what_if": "evoload.forecasting.whatif",
    "Splitter": "evoload.netload.model",
    "fit_split": "evoload.netload.fitting",
    "load_split": "evoload.netload.model",
    "read_submeters": "evoload.netload.reading",
}

keep_released_names()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evoload' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
