"""MLflow imports this module, and calls `_load_pyfunc`, to load a model of release 8807c3c or 0c70d7c."""

from evoload.registry.pyfunc import _load_pyfunc

__all__ = ["_load_pyfunc"]
