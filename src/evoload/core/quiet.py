"""Keeps the libraries from phoning home and from talking over evoload."""

import atexit
import gc
import logging
import os
import sys
import warnings
from contextlib import suppress

_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "DVC_NO_ANALYTICS": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "ORT_DISABLE_TELEMETRY": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}
_NO_NOISE = {
    "GIT_PYTHON_REFRESH": "quiet",
    "HF_HUB_VERBOSITY": "error",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "PREFECT_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    "TF_CPP_MIN_LOG_LEVEL": "3",
}


def verbose() -> bool:
    """Whether the user asked for the libraries' own output, with `EVOLOAD_VERBOSE=1`."""
    return os.environ.get("EVOLOAD_VERBOSE", "") not in ("", "0")


def quiet_environment() -> None:
    """Set the libraries' switches, unless the user has. Call it before importing them."""
    for name, value in (_NO_TELEMETRY if verbose() else _NO_TELEMETRY | _NO_NOISE).items():
        os.environ.setdefault(name, value)


def with_library_logs() -> dict[str, str]:
    """The environment for a process that writes to a log file, where the libraries' own lines are welcome."""
    silencers = {name: value for name, value in _NO_NOISE.items() if "LOGGING" in name}
    return _NO_TELEMETRY | {name: value for name, value in os.environ.items() if silencers.get(name) != value}


def quiet_process() -> None:
    """Also drop Python warnings and logs. Only for processes that evoload owns, never for a user's program."""
    quiet_environment()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would look through every installed package
    if not verbose():
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)


def collect_less_garbage() -> None:
    """Imports make very many objects and next to no garbage. Looking for it would take a quarter of a short run."""
    gc.set_threshold(50_000)  # new objects between two collections
    atexit.register(gc.freeze)  # or Python goes through them all again as it exits


def mute_children() -> None:
    """Keep standard error for `sys.stderr` alone, and leave the null device for child processes to inherit.

    A worker cannot silence itself until it has started, and would print a traceback if interrupted before then.
    Python's own diagnostics, such as `-X importtime`, write there too, so nothing is muted when one is asked for.
    """
    diagnosed = bool(sys._xoptions) or any(map(os.environ.get, ("PYTHONPROFILEIMPORTTIME", "PYTHONFAULTHANDLER")))
    if verbose() or diagnosed or sys.stderr is None or sys.stderr is not sys.__stderr__:
        return
    encoding = sys.stdout.encoding if sys.stdout else None
    with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, encoding=encoding, errors="backslashreplace")
        os.dup2(nowhere.fileno(), 2)
