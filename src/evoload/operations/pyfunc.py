"""MLflow imports this module, and calls `_load_pyfunc`, to load a model of release 8807c3c or 0c70d7c."""

from evoload.registry import pyfunc

_load_pyfunc = pyfunc._load_pyfunc
